// Helpers that build destinations and start a viewer for them.
import { linkSync, mkdirSync } from "node:fs";
import { serveViewer } from "../../../cli/viewer/server.ts";
import { encodeTable, tableOf } from "../../../io/formats/table.ts";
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
