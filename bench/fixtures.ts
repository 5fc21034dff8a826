import { linkSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { encodeNpy, encodePng, examples } from "../mod.ts";
import { concat, viewOf } from "../src/base/bytes.ts";
import { npy, png, rig } from "../tests/support/rig.ts";

// Most file systems allow a file at least this many names.
const LINKS_PER_FILE = 1000;

function catalogEntry(resolution, action_dim, chunk_size) {
  return {
    slug: "dreamdojo-2b-gr1",
    active: true,
    price_per_frame_usd: 0.0005,
    spec: { resolution, action_dim, chunk_size },
  };
}

/** The example's scene with some grain, which brings its PNG to the size of a camera's. */
function grainyFrame() {
  const { startFrame } = examples.dreamdojoGrasp();
  let state = 1;
  const data = startFrame.data.map((value) => {
    state = Math.imul(state, 1103515245) + 12345 >>> 0;
    return value + Math.floor(state / 2 ** 32 * 3.06);
  });
  return encodePng({ ...startFrame, data });
}

/** Writes a frame, actions and a clip of each size, and gives their paths. */
export async function makeFixtures(folder) {
  const { mp4Bytes: tinyClip } = await rig().client.predict({
    frameBytes: png(),
    actionsBytes: npy(),
  });
  // The tiny clip, brought to the size of a real one by a box that players skip.
  const padding = crypto.getRandomValues(new Uint8Array(50_000));
  const filler = concat(Array(9).fill(padding)).subarray(tinyClip.length);
  viewOf(filler).setUint32(0, filler.length);
  filler.set(new TextEncoder().encode("skip"), 4);

  function write(name, model, contents) {
    const paths = Object.entries(contents).map(([kind, bytes]) => {
      writeFileSync(join(folder, `${name}.${kind}`), bytes);
      return [kind, join(folder, `${name}.${kind}`)];
    });
    return { ...Object.fromEntries(paths), model, contents };
  }
  // The bench's engine is not the emulator, so its clips must not say that they are.
  const unmarked = tinyClip.map((byte, i) => i === 40 ? 0x20 : byte);
  return {
    full: write("full", catalogEntry([480, 640], 384, 12), {
      frame: await grainyFrame(),
      actions: encodeNpy(examples.dreamdojoGrasp().actions),
      clip: concat([unmarked, filler]),
    }),
    tiny: write("tiny", catalogEntry([12, 16], 4, 2), {
      frame: png(),
      actions: npy(),
      clip: unmarked,
    }),
  };
}

/** Makes a folder of equal episodes. They are hard links, so that 20,000 take little disk. */
export function makeEpisodes(folder, { contents }, count) {
  mkdirSync(folder);
  const path = (i, extension) => join(folder, `ep_${String(i).padStart(6, "0")}.${extension}`);
  for (const [extension, bytes] of [["png", contents.frame], ["npy", contents.actions]]) {
    for (let i = 0; i < count; i++) {
      if (i % LINKS_PER_FILE === 0) writeFileSync(path(i, extension), bytes);
      else linkSync(path(i - i % LINKS_PER_FILE, extension), path(i, extension));
    }
  }
  return folder;
}
