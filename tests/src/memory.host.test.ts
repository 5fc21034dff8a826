// A run frees its spent bytes. These are the ways in which a program can hold the same ones.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { S3Client } from "@aws-sdk/client-s3";
import { Emulator } from "../../emulator/mod.ts";
import { framesFromDir, rolloutsToDir } from "../../io/dir.ts";
import { rolloutsToS3 } from "../../io/s3.ts";
import { Client, createSource } from "../../mod.ts";
import { episodeFiles, startScript, tempFolder } from "../support/host.ts";
import { collect, collector, ids, QUICK_RETRY, rows, streamOf, TINY } from "../support/rig.ts";
import { s3Config, serve } from "../support/servers.ts";

const ROWS = rows(3);

async function setUp(options) {
  const folder = tempFolder(episodeFiles(ROWS));
  const emulator = new Emulator({ model: TINY, ...options });
  const server = await emulator.listen();
  const connect = (more) => new Client({ baseUrl: server.url, retry: QUICK_RETRY, ...more });
  return {
    emulator,
    connect,
    client: connect(),
    source: framesFromDir(folder.path("in")),
    sink: rolloutsToDir(folder.path("out")),
    saved: (rowId) => new Uint8Array(readFileSync(folder.path(`out/videos/${rowId}.mp4`))),
    async [Symbol.asyncDispose]() {
      await server.close();
      folder[Symbol.dispose]();
    },
  };
}

function assertWhole(arrays) {
  assert.deepEqual(arrays.map(({ length }) => length > 0), ROWS.map(() => true));
}

test("a plain sink keeps its videos, and so does a reader of the transform", async () => {
  await using run = await setUp();
  const sink = collector();
  await run.client.predictMany(run.source, sink, { ordered: true });
  const piped = await collect(run.source.pipeThrough(run.client.predictMany({ ordered: true })));
  await run.client.predictMany(run.source, run.sink);
  for (const records of [sink.records, piped]) {
    assert.deepEqual(records.map(({ mp4Bytes }) => mp4Bytes), ids(ROWS).map(run.saved));
  }
});

test("a writer that wraps a folder's keeps its videos", async () => {
  for (
    const wrap of [
      (writer, save) => ({ ...writer, save }),
      (writer, save) => Object.assign(writer, { save }),
    ]
  ) {
    await using run = await setUp();
    const { open } = run.sink;
    const records = [];
    run.sink.open = async (options) => {
      const writer = await open(options);
      const { save } = writer;
      return wrap(writer, (record) => (records.push(record), save(record)));
    };
    assert.equal((await run.client.predictMany(run.source, run.sink)).ok, 3);
    for (const { rowId, mp4Bytes } of records) assert.deepEqual(mp4Bytes, run.saved(rowId));
  }
});

test("an S3 client of the user's keeps the videos that it was given", async () => {
  await using run = await setUp();
  await using bucket = await serve("s3");
  const s3 = new S3Client({ ...s3Config(bucket.url), region: "us-east-1", forcePathStyle: true });
  const videos = [];
  function send(command, options) {
    const { Key, Body } = command.input;
    if (Body && Key.endsWith(".mp4")) videos.push(Body);
    return s3.send(command, options);
  }
  await run.client.predictMany(run.source, rolloutsToS3("s3://robots/out", { client: { send } }));
  assertWhole(videos);
});

test("rows that were read from a folder stay whole in the hands of their reader", async () => {
  const ways = {
    array: async (listing, keep) => await Promise.all(listing.map((row) => row.read().then(keep))),
    stream: async (listing, keep) => streamOf(await ways.array(listing, keep)),
    wrapped: (listing, keep) =>
      createSource(() =>
        listing.map((row) => ({ rowId: row.rowId, read: () => row.read().then(keep) }))
      ),
    patched: (listing, keep) =>
      createSource(() =>
        listing.map((row) => {
          const read = row.read.bind(row);
          return Object.assign(row, { read: () => read().then(keep) });
        })
      ),
  };
  for (const way of Object.values(ways)) {
    await using run = await setUp();
    const frames = [];
    const source = await way(await run.source.list(), (row) => (frames.push(row.frameBytes), row));
    assert.equal((await run.client.predictMany(source, run.sink)).ok, 3);
    assertWhole(frames);
  }
});

test("a fetch of the user's, given or global, keeps its requests and its replies", async () => {
  const runtimeFetch = globalThis.fetch;
  for (const isGlobal of [false, true]) {
    await using run = await setUp();
    const [forms, videos] = [[], []];
    const caching = async (url, init) => {
      const reply = await runtimeFetch(url, init);
      if (init.body) forms.push(init.body);
      if (reply.headers.get("content-type") !== "video/mp4") return reply;
      const buffer = await reply.arrayBuffer();
      videos.push(new Uint8Array(buffer));
      return Object.assign(new Response(null, reply), {
        arrayBuffer: () => Promise.resolve(buffer),
      });
    };
    if (isGlobal) globalThis.fetch = caching;
    await run.connect(isGlobal ? {} : { fetch: caching }).predictMany(run.source, run.sink)
      .finally(() => globalThis.fetch = runtimeFetch);
    assertWhole(videos);
    assertWhole(await Promise.all(forms.map((form) => form.get("start_frame").bytes())));
  }
});

test("a global fetch that was wrapped before the import counts as the user's", async () => {
  await using server = await serve("engine", { model: TINY });
  const { code, stdout } = await startScript("tests/support/print_fields.ts", [server.url]).done;
  assert.deepEqual([code, stdout.trim()], [0, "frame,actions,seed"]);
});

test("a row's inputs last until its video is in hand", async () => {
  await using run = await setUp();
  await run.client.predictMany(ROWS, collector());
  run.emulator.loseVideos();
  run.emulator.inject({ status: 503 }, { drop: true });
  const { ok } = await run.client.predictMany(run.source, run.sink);
  assert.deepEqual([ok, run.emulator.ledger.debits], [3, 6]);
});
