import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { test } from "node:test";
import { commitWithLibrary } from "../../../cli/hub_commit.ts";
import { commitWithOwnClient } from "../../../io/export/hub_output.ts";
import { rolloutsToHf } from "../../../io/hf.ts";
import { exportLeRobot } from "../../../io/lerobot.ts";
import { rolloutsToS3 } from "../../../io/s3.ts";
import { HubConnection } from "../../../io/store/hub_connection.ts";
import { storeAt } from "../../../io/store/locate.ts";
import { InputValidationError, StorageError } from "../../../mod.ts";
import { exportRig, parseDataset } from "../../support/export.ts";
import { dream } from "../../support/host.ts";
import { openHub, READ_TOKEN, WRITE_TOKEN } from "../../support/hub.ts";
import { collect, rejection, text } from "../../support/rig.ts";
import { s3Config, serve } from "../../support/servers.ts";

const SET = "hf://datasets/lab/set";

/** The files at a location, without those that only the Hub has. */
async function filesAt(location, options) {
  const store = storeAt(location, options);
  const files = {};
  for (const { key } of await collect(store.list(""))) {
    if (![".gitattributes", "README.md"].includes(key)) files[key] = (await store.get(key)).bytes;
  }
  return files;
}

async function exportWithCommand(site, hub, ...flags) {
  const env = { HF_ENDPOINT: hub.url, HF_TOKEN: WRITE_TOKEN };
  const { code, stderr } = await dream(["export", site.path("out"), SET, ...flags], { env });
  if (code !== 0) throw new StorageError(stderr);
}

const EXPORTERS = {
  "the command": exportWithCommand,
  "the function": (site, hub, isPrivate) =>
    site.export({ ...hub.options, private: !!isPrivate }, SET),
};

for (const [name, exportToHub] of Object.entries(EXPORTERS)) {
  test(`${name} puts a whole export on the Hub, through faults, with a card and the tag`, async () => {
    using site = exportRig({ lengths: [12] });
    await using hub = await openHub({ partBytes: 2000 });
    await site.run(site.variants(3));
    await site.export();
    await hub.inject({ route: "upload", status: 500 });
    await hub.inject({ route: "preupload", status: 429, skip: 1, headers: { "retry-after": "0" } });
    await hub.inject({ route: "commit", status: 502, landed: true });
    await exportToHub(site, hub, "--private");
    assert.deepEqual(await filesAt(`${SET}@v3.0`, hub.options), site.files());
    const { card, private: isPrivate } = await hub.repo("lab/set");
    assert.deepEqual([isPrivate, card.tags], [true, ["robotics", "synthetic", "LeRobot"]]);
  });

  test(`when ${name} replaces an export, the tag always names a whole one`, async () => {
    using site = exportRig({ lengths: [12] });
    await using hub = await openHub();
    const countTagged = async () =>
      (await parseDataset(await filesAt(`${SET}@v3.0`, hub.options))).episodes.length;
    await site.run(site.variants(2));
    await exportToHub(site, hub);
    await site.run(site.variants(3));
    await hub.inject({ route: "commit", status: 400, skip: 2 });
    await rejection(exportToHub(site, hub), StorageError, /the Hub answered 400/);
    assert.deepEqual([await countTagged(), await hub.read("lab/set", "meta/info.json")], [
      2,
      undefined,
    ]);
    await exportToHub(site, hub);
    await hub.inject({ route: "commit", status: 500, landed: true });
    await exportToHub(site, hub);
    assert.equal(await countTagged(), 3);
  });
}

test("a dataset that holds other files, or a token that may only read, is refused", async () => {
  using site = exportRig({ lengths: [12] });
  await using hub = await openHub();
  await site.run();
  await hub.write("lab/set", { "notes.txt": "mine" });
  await rejection(site.export(hub.options, SET), InputValidationError, /found "notes.txt"/);
  await rejection(site.export({ ...hub.options, token: READ_TOKEN }, SET), StorageError, /403/);
  assert.equal((await hub.repo("lab/set")).commits.length, 2);
});

test("a run on the Hub or in a bucket is exported to a bucket", async () => {
  using site = exportRig({ lengths: [12, 12] });
  await using hub = await openHub();
  await using s3 = await serve("s3", { quirks: {} });
  const config = s3Config(s3.url);
  await site.run();
  await site.export();
  // The first shard has no column for the targets, so the later rows keep them as text.
  const [first] = await collect(site.source());
  const hubSink = () => rolloutsToHf("lab/out", { ...hub.options, spoolDir: site.path("spool") });
  const bare = { ...first, describeActions: undefined };
  await site.client.predictMany([bare], hubSink(), { fit: "crop" });
  await site.client.predictMany(site.source(), hubSink());
  await site.run(site.source(), rolloutsToS3("s3://robots/out", { config }));
  rmSync(site.path("in/data/chunk-000/episode_000001.parquet"));

  for (const from of ["hf://datasets/lab/out", "s3://robots/out"]) {
    const options = { ...hub.options, config, recording: site.path("in"), onWarning() {} };
    await exportLeRobot(from, "s3://robots/set", options);
    const { frames } = await parseDataset(await filesAt("s3://robots/set", { config }));
    assert.deepEqual(frames, (await site.read()).frames);
  }
});

test("our own client sends the same requests for a commit as the Hub's library", async () => {
  const written = new Map([
    ["a/small.json", text("{}")],
    ["b/ü #.mp4", text("whole")],
    ["b/parts.mp4", text("in several parts ".repeat(9))],
  ]);
  async function requestsOf(commitFiles) {
    await using hub = await openHub({ partBytes: 100 });
    await hub.write("lab/set", { "old.txt": "old" });
    const requests = [];
    async function recordingFetch(url, init) {
      const { method, headers, body } = init;
      const lines = (await new Response(body).text()).split("\n");
      requests.push({
        line: `${method} ${new URL(url).pathname}`,
        headers: ["authorization", "content-type"].map((name) => new Headers(headers).get(name)),
        body: method === "PUT" ? lines : lines.map((line) => JSON.parse(line)),
      });
      return await fetch(url, init);
    }
    const connection = new HubConnection({ ...hub.options, fetch: recordingFetch });
    const target = { hub: connection, repo: "lab/set", action: "commit" };
    await commitFiles(target, { title: "Add", written, deleted: ["old.txt"] });
    return requests.sort((a, b) => a.line < b.line ? -1 : 1);
  }
  const ours = await requestsOf(commitWithOwnClient);
  assert.equal(ours.length, 7);
  assert.deepEqual(ours, await requestsOf(commitWithLibrary));
});
