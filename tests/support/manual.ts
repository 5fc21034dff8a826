// The pages of the manual, and a place in which their samples can run.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { recordingFiles } from "../../cli/example_files.ts";
import { rolloutsToDir } from "../../io/dir.ts";
import { rolloutsToHf } from "../../io/hf.ts";
import { framesFromLeRobot } from "../../io/lerobot.ts";
import { rolloutsToS3 } from "../../io/s3.ts";
import { encodeNpy, encodePng, examples } from "../../mod.ts";
import { episodeFiles, ROOT, tempFolder } from "./host.ts";
import { parquet, types } from "./hub_parquet.ts";
import { rig } from "./rig.ts";
import { s3Config } from "./servers.ts";
import { startServices } from "./services.ts";

export const read = (path) => readFileSync(join(ROOT, path), "utf8");
export const filesUnder = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true }).map((file) => `${folder}/${file}`);
export const PAGES = ["README.md", ...filesUnder("docs").filter((file) => file.endsWith(".md"))];

/** The fenced blocks of a text, each with its language. */
export function blocksOf(text) {
  return [...text.matchAll(/^```(.*)\n([^]*?)^```/gm)].map(([, language, code]) => ({
    language,
    code,
  }));
}

const { startFrame, actions } = examples.dreamdojoGrasp();
const episode = {
  rowId: "grasp",
  frameBytes: await encodePng(startFrame),
  actionsBytes: encodeNpy(actions),
};
const tableWith = (frameField) =>
  parquet({
    [frameField]: [types.bytes, [episode.frameBytes]],
    actions: [types.bytes, [episode.actionsBytes]],
  });
const PAIRS = episodeFiles([episode], "episodes");
const RECORDING = Object.fromEntries(await Array.fromAsync(recordingFiles()));
const FILES = {
  ...PAIRS,
  ...Object.fromEntries(Object.entries(RECORDING).map(([key, file]) => [`teleop/${key}`, file])),
  "joints/grasp.png": episode.frameBytes,
  "joints/grasp.npy": encodeNpy({ data: new Float32Array(99 * 44), shape: [99, 44] }),
  "frame.png": episode.frameBytes,
  "actions.npy": episode.actionsBytes,
  "episodes.parquet": tableWith("frame"),
  "downloaded/train.parquet": tableWith("start_frame"),
};
const OBJECTS = {
  ...PAIRS,
  "episodes.csv": "id,image,actions\na,episodes/grasp.png,episodes/grasp.npy",
};

/**
 * Starts an engine, a bucket and a Hub, and makes a folder. They hold what the samples name. With
 * `withRuns`, each also holds a finished run.
 */
export async function openSampleWorld({ withRuns }) {
  const stack = new AsyncDisposableStack();
  const folder = stack.use(tempFolder(FILES));
  const { emulator, client } = rig({ model: {} });
  const { bucket, hub, env: variables } = stack.use(await startServices(emulator, OBJECTS));
  await hub.write("my-lab/episodes", { "train.parquet": tableWith("start_frame") });
  await hub.write("my-lab/teleop", RECORDING);
  const sinks = () => [
    rolloutsToDir(folder.path("out")),
    rolloutsToS3("s3://robots/out", { config: s3Config(bucket.url) }),
    rolloutsToHf("my-lab/rollouts", { ...hub.options, spoolDir: folder.path("spool") }),
  ];
  for (const sink of withRuns ? sinks() : []) {
    const source = framesFromLeRobot(folder.path("teleop"), { robot: "gr1", episodes: [0] });
    await client.predictMany(source, sink, { onWarning() {} });
  }
  const env = { ...variables, HF_HOME: folder.path("hf") };
  return { cwd: folder.root, env, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}
