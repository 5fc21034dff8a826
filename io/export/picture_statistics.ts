import { decodeVideo } from "../../src/media/ffmpeg.ts";
import { Statistics } from "./statistics.ts";

const VIDEOS_DECODED = 16;
const PIXELS_PER_FRAME = 3000;

/** Gathers the statistics of the red, green and blue values, from a sample of the videos. */
export class PictureStatistics {
  readonly #pixels = new Statistics(3);
  readonly #episodeStep: number;
  #frames = 0;

  constructor(episodeCount: number) {
    this.#episodeStep = Math.ceil(episodeCount / VIDEOS_DECODED);
  }

  /** Whether an episode is in the sample. */
  wants(episodeIndex: number): boolean {
    return episodeIndex % this.#episodeStep === 0;
  }

  /** Adds evenly spaced pixels of every frame of a video. */
  async add(mp4Bytes: Uint8Array, signal?: AbortSignal): Promise<void> {
    for await (const { data, width, height } of decodeVideo(mp4Bytes, signal)) {
      const step = Math.ceil(width * height / PIXELS_PER_FRAME);
      for (let at = 3 * (this.#frames++ % step); at < data.length; at += 3 * step) {
        this.#pixels.add([data[at] / 255, data[at + 1] / 255, data[at + 2] / 255]);
      }
    }
  }

  /** Returns the statistics in the shape that LeRobot gives them for pictures, `(3, 1, 1)`. */
  summarize(): object {
    const nested = Object.entries(this.#pixels.summarize())
      .map(([name, values]) => [name, values.map((value) => [[value]])]);
    return { ...Object.fromEntries(nested), count: [this.#frames] };
  }
}
