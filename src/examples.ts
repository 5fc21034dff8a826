import { checkOptions, is } from "./base/arguments.ts";
import type { NdArray } from "./media/npy.ts";
import type { RgbFrame } from "./media/pixels.ts";

/** A start frame and actions, ready for `model.predict`. */
export interface ExampleEpisode {
  /** A picture of 640 x 480 pixels. */
  readonly startFrame: RgbFrame;
  /** Actions with the shape `(48, 384)`. */
  readonly actions: NdArray<Float32Array>;
}

/** Options for an example episode. */
export interface ExampleOptions {
  /** Chooses the scene and the movement. Each number makes a different episode. Defaults to 0. */
  readonly variant?: number;
}

/** Functions that make synthetic episodes. The shapes are right, but no real robot is shown. */
export interface Examples {
  /** A drawn gripper reaching for a block on a table, shaped for `dreamdojo-2b-gr1`. */
  dreamdojoGrasp(options?: ExampleOptions): ExampleEpisode;
}

type Colour = readonly [number, number, number];

const [WIDTH, HEIGHT, STEPS, COLUMNS, GR1_COLUMNS] = [640, 480, 48, 384, 29];
const BLOCK_COLOURS: Colour[] = [[214, 64, 52], [52, 120, 214], [58, 168, 92], [236, 186, 48]];

function drawScene(variant: number): RgbFrame {
  const data = new Uint8Array(WIDTH * HEIGHT * 3);
  function fill(left: number, top: number, width: number, height: number, colour: Colour): void {
    for (let y = top; y < top + height; y++) {
      for (let x = left; x < left + width; x++) data.set(colour, (y * WIDTH + x) * 3);
    }
  }
  const blockX = 90 + variant * 137 % 400;
  const blockY = 280 + variant * 53 % 100;
  const handX = 300 + variant * 71 % 90;

  for (let y = 0; y < HEIGHT; y++) {
    const shade = y >> 3;
    const wall: Colour = [226 - shade, 230 - shade, 236 - shade];
    const table: Colour = [140 + shade, 100 + shade, 60 + shade];
    fill(0, y, WIDTH, 1, y < 210 ? wall : table);
  }
  // These draw the lines on the table, the block with its shadow, and then the gripper.
  for (let x = 40; x < WIDTH; x += 110) fill(x, 210, 2, HEIGHT - 210, [150, 112, 74]);
  fill(blockX + 8, blockY + 56, 64, 10, [120, 88, 58]);
  fill(blockX, blockY, 60, 60, BLOCK_COLOURS[variant % BLOCK_COLOURS.length]);
  fill(handX - 18, 0, 36, 130, [176, 182, 192]);
  fill(handX - 52, 130, 104, 26, [64, 68, 78]);
  for (const side of [-52, 36]) fill(handX + side, 156, 16, 64, [40, 42, 50]);
  return { width: WIDTH, height: HEIGHT, data };
}

function planReach(variant: number): NdArray<Float32Array> {
  const data = new Float32Array(STEPS * COLUMNS);
  for (let step = 0; step < STEPS; step++) {
    const progress = step / STEPS;
    for (let column = 0; column < GR1_COLUMNS; column++) {
      // This avoids `Math.sin`, whose last bit can differ between runtimes.
      const reach = ((variant * 7 + column % 2 * (variant * 4 + 5)) % 11 - 4.5) / 40;
      data[step * COLUMNS + column] = reach * 4 * progress * (1 - progress);
    }
  }
  return { data, shape: [STEPS, COLUMNS] };
}

/** Synthetic episodes for trying things out. */
export const examples: Examples = {
  dreamdojoGrasp(options: ExampleOptions = {}): ExampleEpisode {
    checkOptions("make an example", options, { variant: is.count });
    const { variant = 0 } = options;
    return { startFrame: drawScene(variant), actions: planReach(variant) };
  },
};
