// A simulated R2 bucket with a million pairs, behind HTTP. The pairs and the saved videos are
// worked out from their keys, and only what is written is stored. It runs on Bun, and prints its
// URL.
import { readFileSync } from "node:fs";
import process from "node:process";
import { encodeTable, tableOf } from "../../io/formats/table.ts";
import { rolloutsToR2 } from "../../io/r2.ts";
import { compareKeys } from "../../io/store/store.ts";
import { parseJson, sha256 } from "../../src/base/bytes.ts";
import { stampOf } from "../../src/bulk/planner.ts";

const { model, pairs, ...paths } = JSON.parse(process.argv[2]);
const [frame, actions, clip] = ["frame", "actions", "clip"].map((kind) =>
  readFileSync(paths[kind])
);
const KEYS_PER_PAGE = 1000;

/** Which rows are saved at each stage. The last 20 rows to do are spread over the whole job. */
const STAGES = {
  "new": () => false,
  "half done": (index) => index < pairs / 2,
  "nearly finished": (index) => (index + 1) % (pairs / 20) !== 0,
};

const idOf = (index) => `ep_${String(index).padStart(7, "0")}`;
const etagOf = (key) =>
  [1, 2].map((seed) => Bun.hash(key, seed).toString(16).padStart(16, "0")).join("");

let isSaved = STAGES.new;
let written = new Map();

const FOLDERS = {
  "in/": {
    count: 2 * pairs,
    keyAt: (at) => `in/${idOf(at >> 1)}.${at % 2 ? "png" : "npy"}`,
    bytesAt: (at) => at % 2 ? frame : actions,
  },
  "out/videos/": {
    count: pairs,
    keyAt: (at) => `out/videos/${idOf(at)}.mp4`,
    bytesAt: (at) => isSaved(at) ? clip : undefined,
  },
};

/** Yields the files that are not stored, from the first whose key is not below `from`. */
function* unstoredFiles(prefix, from) {
  const [, folder] = Object.entries(FOLDERS).find(([name]) => prefix.startsWith(name)) ?? [];
  let [low, high] = [0, folder?.count ?? 0];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (compareKeys(folder.keyAt(middle), from) < 0) low = middle + 1;
    else high = middle;
  }
  for (let at = low; at < folder?.count; at++) {
    const bytes = folder.bytesAt(at);
    if (!bytes) continue;
    const key = folder.keyAt(at);
    if (!key.startsWith(prefix)) return;
    yield { key, bytes, etag: etagOf(key) };
  }
}

const find = (key) =>
  written.get(key) ?? unstoredFiles(key, key).take(1).find((file) => file.key === key);
const describe = ({ key, bytes, etag }) => ({ key, size: bytes.length, etag });

const bucket = {
  list({ prefix, delimiter, startAfter = "", cursor = startAfter }) {
    const isWanted = ({ key }) =>
      key.startsWith(prefix) && compareKeys(key, cursor) > 0 &&
      !(delimiter && key.includes(delimiter, prefix.length));
    const from = compareKeys(cursor, prefix) > 0 ? cursor : prefix;
    const files = [...unstoredFiles(prefix, from).take(KEYS_PER_PAGE + 2), ...written.values()]
      .filter(isWanted).sort((a, b) => compareKeys(a.key, b.key));
    const objects = files.slice(0, KEYS_PER_PAGE).map(describe);
    return { objects, truncated: files.length > KEYS_PER_PAGE, cursor: objects.at(-1)?.key };
  },
  get(key, { range: { offset = 0, length = Infinity } = {} } = {}) {
    const file = find(key);
    const bytes = file?.bytes.subarray(offset, offset + length);
    return file
      ? { ...describe(file), bytes, arrayBuffer: () => new Uint8Array(bytes).buffer }
      : null;
  },
  put(key, bytes, { onlyIf } = {}) {
    if (onlyIf && find(key)?.etag !== onlyIf.etagMatches) return null;
    // Videos share their bytes, so that thousands of them take no memory.
    const file = {
      key,
      bytes: key.endsWith(".mp4") ? clip : bytes,
      etag: etagOf(crypto.randomUUID()),
    };
    written.set(key, file);
    return describe(file);
  },
  delete: (keys) => keys.forEach((key) => written.delete(key)),
};

async function savedRow(index) {
  const id = idOf(index);
  const version = `${etagOf(`in/${id}.png`)}+${etagOf(`in/${id}.npy`)}`;
  return {
    row_id: id,
    file_name: `videos/${id}.mp4`,
    request_id: `req_${etagOf(id)}`,
    spec: model.slug,
    engine_wall_ms: 2000 + index % 997,
    estimated_charge_usd: 0.0245,
    status: 200,
    frame_count: 49,
    seed: 0,
    input_digest: await sha256(id),
    input_stamp: stampOf({ version }, { model }, {}),
    emulated: false,
    video_bytes: clip.length,
    saved_at: new Date(Date.UTC(2026, 0, 1) + index * 300),
    r2_key: `in/${id}.png`,
  };
}

/** Writes a stage's table as one file, as version 0.1.0 would, and lets real runs split it. */
async function buildStage() {
  const rows = [];
  for (let index = 0; index < pairs; index++) if (isSaved(index)) rows.push(await savedRow(index));
  written = new Map();
  if (rows.length > 0) {
    bucket.put("out/metadata.parquet", await encodeTable(tableOf(rows.splice(0))));
  }
  const unsplit = new Map(written);
  const binding = Object.fromEntries(
    Object.entries(bucket).map((
      [name, method],
    ) => [name, (...args) => Promise.resolve(method(...args))]),
  );
  while (written.has("out/metadata.parquet")) {
    await (await rolloutsToR2(binding, { prefix: "out" }).open({ onWarning() {} })).close();
  }
  return { unsplit, split: written };
}

const built = {};
let calls = 0;

async function fetch(request) {
  const { pathname, searchParams } = new URL(request.url);
  const args = JSON.parse(searchParams.get("args"));
  const body = new Uint8Array(await request.arrayBuffer());
  if (pathname === "/calls") return Response.json(calls);
  if (pathname === "/reset") {
    const [stage, form] = args;
    isSaved = STAGES[stage];
    written = new Map((built[stage] ??= await buildStage())[form]);
    return Response.json(null);
  }
  calls++;
  if (pathname === "/put") return Response.json(bucket.put(args[0], body, args[1] ?? undefined));
  if (pathname === "/delete") return Response.json(bucket.delete(parseJson(body)) ?? null);
  if (pathname === "/list") return Response.json(bucket.list(...args));
  const found = bucket.get(args[0], args[1] ?? undefined);
  if (!found) return new Response(null, { status: 404 });
  return new Response(found.bytes, {
    headers: { object: JSON.stringify({ ...found, bytes: undefined }) },
  });
}

console.log(Bun.serve({ hostname: "127.0.0.1", port: 0, idleTimeout: 0, fetch }).url.origin);
