// Helpers that build destinations and start a viewer for them.
import { linkSync, mkdirSync } from "node:fs";
import { serveViewer } from "../../../cli/viewer/server.ts";
import { encodeTable, tableOf } from "../../../io/formats/table.ts";
import { encodeFailures } from "../../../io/output/failures.ts";
import { rolloutsToStore } from "../../../io/sinks/store_sink.ts";
import { DirStore } from "../../../io/store/dir_store.ts";
import { startDream, tempFolder } from "../../support/host.ts";
import { collector, rig, row, streamOf, until } from "../../support/rig.ts";

export const MARKUP = "<img src=x onerror=globalThis.hacked=1>";

/** Runs rows into a sink, through the emulator. */
export function run(sourceRows, sink, options) {
  return rig().client.predictMany(streamOf(sourceRows), sink, { progress: false, ...options });
}

/** Resolves to a video made by the emulator. */
export async function video(sourceRow = row(0)) {
  const sink = collector();
  await run([sourceRow], sink);
  return sink.records[0].mp4Bytes;
}

/** Returns a copy of a video without the emulator's mark. */
export function unmarked(bytes) {
  const at = String.fromCharCode(...bytes.subarray(0, 100)).indexOf("dream-emulator");
  return bytes.slice().fill(32, at, at + 5);
}

/** Encodes a table that has only the given cells, as another tool might write it. */
export function table(rows) {
  return encodeTable(tableOf(rows));
}

/** Makes a destination with many rows, whose videos are hard links to one file. */
export async function manyRows(count, mp4Bytes) {
  const folder = tempFolder({ "one.mp4": mp4Bytes });
  const rows = Array.from({ length: count }, (_, i) => ({
    row_id: `ep_${i}`,
    file_name: `videos/ep_${i}.mp4`,
    engine_wall_ms: 2000 + i % 977,
    task: i % 100 === 7 ? "Pour water" : "Wipe",
  }));
  mkdirSync(folder.path("videos"));
  for (const { file_name } of rows) linkSync(folder.path("one.mp4"), folder.path(file_name));
  folder.write({ "metadata.parquet": await table(rows) });
  return folder;
}

/**
 * Saves a video for each id, at 2.5 cents, in a folder or a store. A table of more than ten rows is
 * then split into parts of five.
 */
export async function saveInParts(target, rowIds, { videosSubdir, ...fields } = {}) {
  const store = typeof target === "string" ? new DirStore(target) : target;
  const mp4Bytes = unmarked(await video());
  const metadata = { estimated_charge_usd: 0.025 };
  // The first split is left to the end, so that its boundaries do not depend on timing.
  const isSplit = await store.stat("metadata.parquet.parts/_index.json");
  const options = { videosSubdir, rowsPerPart: isSplit ? 5 : undefined };
  const writer = rolloutsToStore(store, options).getWriter();
  for (const rowId of rowIds) await writer.write({ rowId, mp4Bytes, metadata, ...fields });
  await writer.close();
  await rolloutsToStore(store, { rowsPerPart: 5 }).getWriter().close();
}

/** Returns the ids from `ep_<start>` up to `ep_<end>`, with four digits. */
export function idRange(start, end) {
  return Array.from({ length: end - start }, (_, i) => `ep_${String(start + i).padStart(4, "0")}`);
}

/** Returns a `failures.jsonl` for some ids. */
export function failuresFile(rowIds) {
  const failure = { error: "EngineError", message: "It failed", status: 500, request_id: null };
  const failed_at = "2020-01-01T00:00:00Z";
  return encodeFailures(rowIds.map((row_id) => ({ row_id, ...failure, attempts: 1, failed_at })));
}

/** Serves a location from this process. */
export async function view(location, options) {
  const server = await serveViewer(location, options);
  const get = (path, init) => fetch(server.url + path, init);
  const json = async (path) => await (await get(path)).json();
  async function status(path, init) {
    const reply = await get(path, init);
    await reply.arrayBuffer();
    return reply.status;
  }
  return { ...server, get, json, status, summary: () => json("/api/run") };
}

/** Waits for a started `dream view` to print its address. */
export async function listening(program) {
  await until(() => program.output.stdout.includes("\n") || program.child.exitCode !== null);
  return Object.assign(program, { url: program.output.stdout.split("\n")[0] });
}

/** Starts `dream view` on this runtime. */
export function startView(args, options) {
  return listening(startDream(["view", ...args], options));
}
