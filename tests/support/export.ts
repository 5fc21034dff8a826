// Runs a small recording into a folder, and reads the dataset that is exported from it.
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { parquetReadObjects } from "hyparquet";
import { rolloutsToDir } from "../../io/dir.ts";
import { augment, exportLeRobot } from "../../io/lerobot.ts";
import { gr1Rig } from "./lerobot.ts";
import { datasetFolder, filmed } from "./lerobot_folder.ts";

/** The files under a folder, by key. */
export function filesIn(root) {
  const keys = existsSync(root) ? readdirSync(root, { recursive: true }).sort() : [];
  return Object.fromEntries(
    keys.filter((key) => statSync(join(root, key)).isFile())
      .map((key) => [key, new Uint8Array(readFileSync(join(root, key)))]),
  );
}

/** Reads a dataset from its files. Each episode gets its `frames`. */
export async function parseDataset(files) {
  const json = (key) => JSON.parse(new TextDecoder().decode(files[key]));
  const rowsUnder = async (prefix) =>
    (await Promise.all(
      Object.keys(files).filter((key) => key.startsWith(prefix)).sort()
        .map((key) => parquetReadObjects({ file: files[key].slice().buffer })),
    )).flat();
  const [frames, episodes, tasks] = await Promise.all(
    ["data/", "meta/episodes/", "meta/tasks"].map(rowsUnder),
  );
  for (const episode of episodes) {
    episode.frames = frames.slice(
      Number(episode.dataset_from_index),
      Number(episode.dataset_to_index),
    );
  }
  return { info: json("meta/info.json"), stats: json("meta/stats.json"), frames, episodes, tasks };
}

/** A recording in `in`, with the steps that take it to `out` and on to `dataset`. */
export function exportRig(datasetOptions, sourceOptions = {}) {
  const folder = datasetFolder(filmed(datasetOptions), sourceOptions);
  const { client, ledger } = gr1Rig({ embodiment: sourceOptions.robot ?? "gr1" });
  const warnings = [];
  const onWarning = (text) => warnings.push(text);
  return Object.assign(folder, {
    client,
    ledger,
    warnings,
    variants: (variants, more) => augment(folder.source(), { robot: "gr1", variants, ...more }),
    run: (source = folder.source(), sink = rolloutsToDir(folder.path("out"))) =>
      client.predictMany(source, sink, { progress: false, onWarning() {}, onError: "halt" }),
    export: (options, out = folder.path("dataset")) =>
      exportLeRobot(folder.path("out"), out, { onWarning, ...options }),
    files: (name = "dataset") => filesIn(folder.path(name)),
    read: () => parseDataset(filesIn(folder.path("dataset"))),
  });
}
