// Tests S3 servers that misbehave. What S3 shares with folders is tested on every store.
import assert from "node:assert/strict";
import { test } from "node:test";
import { S3Client } from "@aws-sdk/client-s3";
import { parquetReadObjects } from "hyparquet";
import { framesFromS3, rolloutsToS3 } from "../../io/s3.ts";
import { InputValidationError, StorageError } from "../../mod.ts";
import { collect, ids, png, rejection, rig, row, rows } from "../support/rig.ts";
import { onWorkers, s3Config, serve } from "../support/servers.ts";

const NODE_STREAM = "node:stream";

async function bucketWith(quirks) {
  const server = await serve("s3", { quirks });
  return Object.assign(server, { config: s3Config(server.url) });
}

test("1,201 pairs are found across pages, one pair split and one page empty", async () => {
  await using bucket = await bucketWith({ pairs: 1201 });
  const listed = await framesFromS3("s3://robots/in", { config: bucket.config }).list();
  assert.equal(listed.length, 1201);
  assert.ok(listed.every(({ version }) => version));
});

test("a page that is truncated but has no token is an error", async () => {
  await using bucket = await bucketWith({ pairs: 1201, losesToken: true });
  await rejection(
    collect(framesFromS3("s3://robots/in", { config: bucket.config })),
    StorageError,
    /no token/,
  );
});

test("writes succeed on a store that answers 501 to checksums and conditions", async () => {
  await using bucket = await bucketWith({ isOld: true });
  const { client } = rig();
  const run = () =>
    client.predictMany(rows(2), rolloutsToS3("s3://robots/out", { config: bucket.config }));
  assert.deepEqual([(await run()).ok, (await run()).reused], [2, 2]);
});

test("on AWS, writes carry the checksum that Object Lock requires", async () => {
  await using bucket = await bucketWith({ hasObjectLock: true });
  // The handler sends every request to the test's own server, whatever its host.
  async function handle({ method, path, query, headers, body }) {
    const url = `${bucket.url}${path}?${new URLSearchParams(query)}`;
    const { host: _host, expect: _expect, ...others } = headers;
    const reply = await fetch(url, { method, headers: others, body });
    const { status: statusCode } = reply;
    const bytes = new Uint8Array(await reply.arrayBuffer());
    const stream = onWorkers
      ? new Blob([bytes]).stream()
      : (await import(NODE_STREAM)).Readable.from([bytes]);
    return { response: { statusCode, headers: Object.fromEntries(reply.headers), body: stream } };
  }
  for (const endpoint of [undefined, "https://s3.eu-west-1.amazonaws.com"]) {
    const config = { ...bucket.config, endpoint, forcePathStyle: true, requestHandler: { handle } };
    const sink = rolloutsToS3(`s3://robots/${endpoint ? "named" : "default"}`, { config });
    assert.equal((await rig().client.predictMany(rows(2), sink)).ok, 2);
  }
});

test("on a store with conditional writes, shards that finish together leave one table", async () => {
  await using bucket = await bucketWith({ latencyMs: 5 });
  const { client } = rig();
  const sink = () => rolloutsToS3("s3://robots/out", { config: bucket.config });
  await Promise.all(
    [0, 1].map((index) => client.predictMany(rows(6), sink(), { shard: { index, count: 2 } })),
  );
  const file = await (await fetch(`${bucket.url}/robots/out/metadata.parquet`)).arrayBuffer();
  assert.deepEqual(ids(await parquetReadObjects({ file })), ids(rows(6)));
});

test("a read that stalls halfway times out, and is tried again", async () => {
  await using bucket = await bucketWith({ pairs: 1, stalls: 1 });
  const [{ error, frameBytes }] = await collect(
    framesFromS3("s3://robots/in", { config: bucket.config, timeoutMs: 1000 }),
  );
  assert.deepEqual([error, frameBytes.length], [undefined, 2]);
});

test("a client can be passed in, and a missing bucket is reported before the first charge", async () => {
  await using server = await serve("s3");
  const s3 = new S3Client({ ...s3Config(server.url), region: "auto", forcePathStyle: true });
  const { client, ledger } = rig();
  const error = await rejection(
    client.predictMany(rows(1), rolloutsToS3("s3://missing/out", { client: s3 })),
    StorageError,
    /NoSuchBucket/,
  );
  assert.deepEqual([ledger.debits, error.cause], [0, undefined]);
  assert.equal(
    (await client.predictMany(rows(1), rolloutsToS3("s3://robots", { client: s3 }))).outputUri,
    "s3://robots",
  );
  for (const uri of ["robots/in", "s3://", "https://robots.test/in"]) {
    assert.throws(() => framesFromS3(uri), InputValidationError);
  }
});

test("a key that may not delete is enough to run, to repair a row and to resume", async () => {
  await using bucket = await bucketWith({});
  const s3 = new S3Client({ ...bucket.config, region: "us-east-1", forcePathStyle: true });
  let refusals = 0;
  function send(command, options) {
    if (!command.constructor.name.includes("Delete")) return s3.send(command, options);
    refusals++;
    return Promise.reject(new Error("Access denied"));
  }
  const { client, ledger } = rig({ idempotency: false });
  async function run(source) {
    const sink = rolloutsToS3("s3://robots/out", { client: { send } });
    const { ok, reused, failed } = await client.predictMany(source, sink);
    return [ok, reused, failed];
  }
  assert.deepEqual(await run([row(0), row(1, { frameBytes: png(1, 4, 4) })]), [1, 0, 1]);
  assert.deepEqual([await run(rows(2)), await run(rows(2))], [[1, 1, 0], [0, 2, 0]]);
  const read = (key) => fetch(`${bucket.url}/robots/out/${key}`);
  const file = await (await read("metadata.parquet")).arrayBuffer();
  assert.deepEqual(ids(await parquetReadObjects({ file })), ids(rows(2)));
  assert.deepEqual([await (await read("failures.jsonl")).text(), ledger.debits], ["", 2]);
  assert.ok(refusals > 0);
});
