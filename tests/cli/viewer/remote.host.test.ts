import assert from "node:assert/strict";
import { test } from "node:test";
import { rolloutsToHf } from "../../../io/hf.ts";
import { rolloutsToS3 } from "../../../io/s3.ts";
import { StorageError } from "../../../mod.ts";
import { openHub } from "../../support/hub.ts";
import { rejection, row, rows, text, until } from "../../support/rig.ts";
import { s3Config, serve } from "../../support/servers.ts";
import { run, view } from "./fixtures.ts";

/** Views a destination after one run, and goes on viewing it through a second. */
async function assertFollows(location, options, openSink) {
  await run([...rows(2), row(9, { frameBytes: text("no image") })], openSink(location, options));
  await using viewer = await view(location, options);

  const { name, rollouts, failures } = await viewer.summary();
  assert.deepEqual([name, rollouts.length, failures[0].id], [location, 2, "ep_0009"]);
  const reply = await viewer.get(`/${rollouts[0].file}`, { headers: { Range: "bytes=4-7" } });
  assert.deepEqual([reply.status, await reply.text()], [206, "ftyp"]);
  assert.equal((await viewer.json("/api/rollout?id=ep_0001")).frameCount, 5);

  await run(rows(3), openSink(location, options));
  await until(async () => (await viewer.summary()).rollouts.length === 3);
  const added = (await viewer.summary()).rollouts.find(({ id }) => id === "ep_0002");
  assert.equal(await viewer.status(`/${added.file}`), 200);
}

test("the viewer follows a prefix in S3", async () => {
  await using s3 = await serve("s3");
  const options = { config: s3Config(s3.url) };
  await assertFollows("s3://robots/out", options, rolloutsToS3);
  await rejection(view("s3://robots/other", options), StorageError, /^Cannot view/);
});

test("the viewer follows a dataset on the Hub, and lists it only after a commit", async () => {
  await using hub = await openHub();
  await assertFollows("hf://datasets/lab/out", hub.options, rolloutsToHf);

  await using viewer = await view("hf://datasets/lab/out", hub.options);
  await hub.takeRequests();
  const requests = [];
  await until(async () => {
    await viewer.summary();
    return requests.push(...await hub.takeRequests()) >= 2;
  });
  assert.deepEqual(requests.filter(({ path }) => !path.includes("/revision/")), []);

  await hub.write("lab/other", { "README.md": "no run" });
  await rejection(view("hf://datasets/lab/other", hub.options), StorageError, /^Cannot view/);
});
