import assert from "node:assert/strict";
import { test } from "node:test";
import { EngineError, InputValidationError, ServerError } from "../../../mod.ts";
import { collect, npy, png, rejection, rig } from "../../support/rig.ts";
import { onWorkers } from "../../support/servers.ts";

async function bought(options, extra) {
  const parts = rig(options);
  const model = await parts.client.models.active();
  return {
    ...parts,
    rollout: await model.predict({ startFrame: png(), actions: npy(), ...extra }),
  };
}

test("a rollout has the envelope's fields, and hides its signed URL", async () => {
  const { rollout, ledger } = await bought({}, { seed: 7, score: true });
  assert.match(rollout.id, /^rollout_[\da-f]{32}$/);
  assert.deepEqual(
    [
      rollout.frameCount,
      rollout.resolution,
      rollout.costUsd,
      rollout.seed,
      rollout.psnrDb,
      rollout.done,
      rollout.requestId,
    ],
    [5, [12, 16], 0.0025, 7, 20, true, ledger.entries.at(-1).id],
  );
  assert.ok(
    rollout.created > 0 && rollout.engineWallMs > 0 && rollout.videoUrlExpiresAt > rollout.created,
  );
  assert.match(rollout.videoUrl, /signature/);
  assert.doesNotMatch(JSON.stringify([rollout, { ...rollout }]), /signature/);
});

test("the download is lazy, sends no key, and happens once", async () => {
  const { rollout, seen } = await bought();
  const stream = rollout.stream();
  assert.equal(seen("download").length, 0);
  assert.deepEqual(await collect(stream), [await rollout.bytes()]);
  assert.deepEqual(seen("download").map(({ headers }) => headers.authorization), [undefined]);
});

test("a download that keeps failing is not an AuthError, and shows no signature", async () => {
  for (
    const [fault, Class] of [[{ status: 403 }, ServerError], [{ drop: true }, ServerError], [{
      truncate: true,
    }, EngineError]]
  ) {
    const { rollout, emulator, ledger } = await bought({
      faults: [{ route: "download", times: Infinity, ...fault }],
    });
    const error = await rejection(rollout.bytes(), Class);
    assert.doesNotMatch(`${error.stack} ${error.body} ${error.cause}`, /signature/);
    assert.equal(error.requestId, rollout.requestId);
    emulator.clearFaults();
    assert.ok((await rollout.bytes()).length > 0 && ledger.debits === 1);
  }
});

test("async mode answers at once, and can be waited for in three ways", async () => {
  const hooks = [];
  const options = { latencyMs: 60, onWebhook: (url, { id }) => hooks.push([url, id]) };
  const { rollout, client } = await bought(options, {
    mode: "async",
    webhookUrl: "https://me.test/done",
  });
  assert.deepEqual([rollout.done, rollout.videoUrl], [false, null]);
  const [waited, byId, bytes] = await Promise.all([
    rollout.wait({ pollIntervalMs: 5 }),
    client.rollouts.wait(rollout.id),
    rollout.bytes(),
  ]);
  assert.ok(waited.done && byId.done && (await client.rollouts.get(rollout.id)).done);
  assert.deepEqual(await byId.bytes(), bytes);
  assert.deepEqual(hooks, [["https://me.test/done", rollout.id]]);
});

test("waiting ends in an error for a failed rollout, and at its timeout", async () => {
  const slow = await bought({ latencyMs: 300 }, { mode: "async" });
  await rejection(slow.rollout.wait({ timeoutMs: 20 }), ServerError, /timed out/);
  await slow.rollout.wait();

  const { emulator } = rig();
  const fetch = (url, init) =>
    url.includes("/v1/rollouts")
      ? Response.json({ id: "r", status: init.method === "GET" ? "failed" : "queued" })
      : emulator.fetch(url, init);
  await rejection(rig({}, { fetch }).client.rollouts.wait("r"), EngineError, /"failed"/);
});

test("on Workers, files and ffmpeg are refused clearly", { skip: !onWorkers }, async () => {
  const { rollout } = await bought();
  await rejection(rollout.save("/tmp/a.mp4"), InputValidationError, /no lasting disk/);
  await rejection(collect(rollout.video()), InputValidationError, /no subprocesses/);
});
