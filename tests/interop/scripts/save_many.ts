// Saves enough rows in a folder to split its table. The last rows bring new columns and types.
import process from "node:process";
import { rolloutsToDir } from "../../../io/dir.ts";
import { collector, rig, rows, streamOf } from "../../support/rig.ts";

const [destination, count] = [process.argv[2], Number(process.argv[3])];
const sample = collector();
await rig().client.predictMany(rows(1), sample);
const [{ metadata, ...record }] = sample.records;

function save(start, end, columnsOf) {
  const records = Array.from({ length: end - start }, (_, offset) => ({
    ...record,
    rowId: `ep_${String(start + offset).padStart(6, "0")}`,
    metadata: { ...metadata, ...columnsOf(start + offset) },
  }));
  return streamOf(records).pipeTo(rolloutsToDir(destination));
}

await save(0, count - 2, (index) => ({ score: index, pose: { x: index }, note: null }));
await save(
  count - 2,
  count,
  () => ({ score: 0.5, pose: { tags: ["late"] }, note: "é", late: true }),
);
