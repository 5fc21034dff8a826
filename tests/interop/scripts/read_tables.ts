// Prints what each location holds, as JSON: a list of rows with the hashes of their inputs, or an
// error. The argument is JSON too: a list of `[location, options]`.
import process from "node:process";
import { framesFromHf } from "../../../io/hf.ts";
import { framesFromParquet } from "../../../io/sources/tables/parquet_source.ts";
import { toCell, toPlainJson } from "../../../io/formats/cell.ts";
import { decodeImage, decodeNpy } from "../../../mod.ts";
import { asBytes, sha256 } from "../../../src/base/bytes.ts";

async function describeRow({ rowId, frameBytes, actionsBytes, metadata, error }) {
  if (error) return { id: rowId, error: error.message };
  const { data, shape } = decodeNpy(actionsBytes);
  // A test may store any bytes as a frame, since they pass through.
  const pixels = await decodeImage(frameBytes).then(({ data }) => sha256(data), () => null);
  const hashes = { frame: await sha256(frameBytes), pixels, actions: await sha256(asBytes(data)) };
  return { id: rowId, ...hashes, shape, metadata: toPlainJson(toCell(metadata)) };
}

async function read([location, options]) {
  const open = location.startsWith("hf://") ? framesFromHf : framesFromParquet;
  const listing = await open(location, options).list({ onWarning() {} });
  // The last row first, so that the reader must both jump and go back.
  await listing.at(-1).read().catch(() => {});
  const rows = [];
  for (const listed of listing) {
    rows.push(
      await describeRow(await listed.read().catch((error) => ({ rowId: listed.rowId, error }))),
    );
  }
  return rows;
}

const results = [];
for (const job of JSON.parse(process.argv[2])) {
  results.push(await read(job).catch(({ message }) => message));
}
console.log(JSON.stringify(results));
