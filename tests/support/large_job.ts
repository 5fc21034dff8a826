// A bucket in memory whose pages and parts are tiny, so that a few rows make a large job.
import { parquetReadObjects } from "hyparquet";
import { rolloutsToStore } from "../../io/sinks/store_sink.ts";
import { framesFromStore } from "../../io/sources/files/store_source.ts";
import { R2Store } from "../../io/store/r2_store.ts";
import { memoryBucket } from "./memory_bucket.ts";
import { npy, png } from "./rig.ts";

export const PARTS = "out/metadata.parquet.parts/";
export const WORK = "out/.dream/tables/metadata.parquet/";
const [FRAME, ACTIONS] = [png(), npy()];

/** `job.around` may be set to delay or fail calls, as in `memoryBucket`. `job.calls` logs them. */
export function largeJob({ filesPerPage = 2, rowsPerPart = 4, objects } = {}) {
  const job = { calls: [], around: (_verb, _key, call) => call() };
  const bucket = memoryBucket((verb, key, call) => {
    job.calls.push(`${verb} ${key}`);
    return job.around(verb, key, call);
  }, objects);
  const put = (key, bytes) => bucket.objects.set(key, { bytes, etag: crypto.randomUUID() });
  const read = (key) => bucket.objects.get(key)?.bytes;
  const readTable = (key) => parquetReadObjects({ file: read(key).slice().buffer, utf8: false });
  const partKeys = () => bucket.keys(PARTS).filter((key) => key.endsWith(".parquet"));
  return Object.assign(job, {
    bucket,
    put,
    read,
    readTable,
    partKeys,
    readJson: (key) => read(key) && JSON.parse(new TextDecoder().decode(read(key))),
    /** Reads every file in the folder of parts, as a user's glob would. */
    readParts: async () => (await Promise.all(partKeys().map(readTable))).flat(),
    addPairs(rowIds) {
      for (const rowId of rowIds) put(`in/${rowId}.png`, FRAME), put(`in/${rowId}.npy`, ACTIONS);
    },
    source: (options) =>
      framesFromStore(new R2Store(bucket, "in"), {
        metadataOf: () => ({}),
        filesPerPage,
        ...options,
      }),
    sink: (options) => rolloutsToStore(new R2Store(bucket, "out"), { rowsPerPart, ...options }),
  });
}

export const numbered = (count, start = 0) =>
  Array.from({ length: count }, (_, index) => `ep_${String(start + index).padStart(4, "0")}`);
