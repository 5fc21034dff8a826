import assert from "node:assert/strict";
import { linkSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { rolloutsToDir } from "../io/dir.ts";
import { encodeTable, tableOf } from "../io/formats/table.ts";
import { indexKey } from "../io/output/table_parts.ts";
import { toRow } from "../io/output/video_row.ts";
import { collector, rig, row, streamOf } from "../tests/support/rig.ts";
import { inRounds, ratio, startServer, typical } from "./harness.ts";
import { line, megabytes, RUNTIMES, seconds } from "./line.ts";

// Most file systems allow a file at least this many names.
const LINKS_PER_FILE = 1000;

/** Makes a finished run, whose rows are copies of one record and whose videos are hard links. */
export async function makeRun(folder, count) {
  const sink = collector();
  await rig().client.predictMany(streamOf([row(0)]), sink, { progress: false });
  const [record] = sink.records;
  const rows = Array.from({ length: count }, (_, i) => {
    const rowId = `ep_${String(i).padStart(7, "0")}`;
    const metadata = { ...record.metadata, engine_wall_ms: 2000 + i % 977 };
    return toRow({ ...record, rowId, metadata }, `videos/${rowId}.mp4`, new Date());
  });
  mkdirSync(join(folder, "videos"), { recursive: true });
  const path = (i) => join(folder, rows[i].file_name);
  for (let i = 0; i < count; i++) {
    if (i % LINKS_PER_FILE === 0) writeFileSync(path(i), record.mp4Bytes);
    else linkSync(path(i - i % LINKS_PER_FILE), path(i));
  }
  writeFileSync(join(folder, "metadata.parquet"), await encodeTable(tableOf(rows)));

  // A sink splits a large table when it closes.
  const splitter = rolloutsToDir(folder);
  await splitter.getWriter().close();
  const index = readFileSync(join(folder, indexKey(splitter.destination.layout)), "utf8");
  assert.ok(JSON.parse(index).parts.length > 1);
  return { folder, count };
}

/** Starts `dream view`, and measures it up to the end of its first reply. */
async function measureView(runtime, { folder, count }) {
  const started = performance.now();
  await using server = await startServer(["cli/bin.ts", "view", folder], runtime);
  const { paging } = await (await fetch(`${server.url}/api/run`)).json();
  const seconds = (performance.now() - started) / 1000;
  assert.equal(paging.rows.total, count);
  const status = readFileSync(`/proc/${server.child.pid}/status`, "utf8");
  assert.match(status, new RegExp(`^Name:\\s*${runtime}`), "the process is only a launcher");
  return { seconds, peakMb: /VmHWM:\s*(\d+)/.exec(status)[1] / 1024 };
}

/** Whether the viewer's start grows with the run. */
export async function viewer({ scratch }) {
  const folders = {
    few: await makeRun(join(scratch, "few"), 20_000),
    many: await makeRun(join(scratch, "many"), 200_000),
  };
  const clients = RUNTIMES.flatMap((runtime) => [`few ${runtime}`, `many ${runtime}`]);
  const runs = await inRounds(5, clients, (client) => {
    const [size, runtime] = client.split(" ");
    return measureView(runtime, folders[size]);
  });
  const flat = (name, { target, field, show, limit = Infinity }) =>
    line(`Viewer, ${name} at 20,000 and 200,000 rows`, target, "not run", (runtime) => {
      const [few, many] = [runs[`few ${runtime}`], runs[`many ${runtime}`]];
      const growth = ratio(many, few, field);
      const isMet = growth.value <= 1.5 &&
        [few, many].every((each) => typical(each, field) < limit);
      return [`${show(few)} and ${show(many)}; ${growth.text}`, isMet];
    });
  return [
    flat("first reply", { target: "< 2 s; ≤ 1.5×", field: "seconds", show: seconds, limit: 2 }),
    flat("peak memory", { target: "≤ 1.5×", field: "peakMb", show: megabytes }),
  ];
}
