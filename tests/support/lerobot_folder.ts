// Puts the datasets of `lerobot.ts` on a disk, and reads them as a run would.
import { framesFromLeRobot } from "../../io/lerobot.ts";
import { decodeImage, decodeNpy } from "../../mod.ts";
import { tempFolder } from "./host.ts";
import { datasetFiles, GR1, gr1Rig } from "./lerobot.ts";
import { frameNumber, greyVideo } from "./lerobot_video.ts";

/** The files of a dataset whose videos are real. */
export const filmed = (options) => datasetFiles({ video: greyVideo, ...options });

/** Writes a dataset to a temporary folder, which also gives its source. */
export function datasetFolder(files, options) {
  const folder = tempFolder(files);
  const source = (more) => framesFromLeRobot(folder.path("in"), { ...GR1, ...options, ...more });
  return Object.assign(folder, { source });
}

/** Reads every row. A row has its `actions` and the number of its `frame`, or else its `error`. */
export async function readDataset(files, options = {}) {
  using folder = datasetFolder(files, options);
  const embodiment = options.robot ?? "gr1";
  const { spec: model } = await gr1Rig({ embodiment }).client.models.active();
  const warnings = [];
  const listed = await folder.source().list({ model, onWarning: (text) => warnings.push(text) });
  const rows = await Promise.all(listed.map(async ({ rowId, version, read }) => {
    try {
      const { actionsBytes, frameBytes, metadata } = await read();
      const frame = frameNumber(await decodeImage(frameBytes));
      return { rowId, version, metadata, frame, actions: decodeNpy(actionsBytes) };
    } catch (error) {
      return { rowId, version, error };
    }
  }));
  return { rows, warnings };
}
