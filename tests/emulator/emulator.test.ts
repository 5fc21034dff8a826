import assert from "node:assert/strict";
import { test } from "node:test";
import { Emulator } from "../../emulator/mod.ts";
import { InputValidationError } from "../../mod.ts";
import { npyFile } from "../support/files.ts";
import { collector, npy, png, rig, rows, TINY } from "../support/rig.ts";

const params = JSON.stringify({ model: "dreamdojo-2b-gr1", seed: 0 });
const file = (bytes) => new File([bytes], "name");

function post(emulator, changes = {}, headers = {}) {
  const body = new FormData();
  const parts = { start_frame: file(png()), actions: file(npy()), params, ...changes };
  for (const [name, part] of Object.entries(parts)) if (part !== undefined) body.append(name, part);
  return emulator.fetch("http://engine.test/v1/rollouts", { method: "POST", body, headers });
}

test("the emulator refuses a malformed request and does not charge for it", async () => {
  const emulator = new Emulator({ model: TINY });
  for (
    const changes of [
      { params: file(params) },
      { params: "{" },
      { params: undefined },
      { params: JSON.stringify({ model: "emulator-inactive" }) },
      { params: JSON.stringify({ model: "dreamdojo-2b-gr1", seed: "1" }) },
      { start_frame: "text" },
      { start_frame: file(png(0, 8, 8)) },
      { start_frame: undefined, frame: file(png()) },
      { actions: file(npy(0, 3)) },
      { actions: file(npyFile({ descr: "<f8", shape: [4, 4] }, new Float64Array(16))) },
    ]
  ) assert.equal((await post(emulator, changes)).status, 422, JSON.stringify(changes));
  assert.equal((await post(emulator, {}, { "Idempotency-Key": "not a uuid" })).status, 400);
  assert.equal(emulator.ledger.debits, 0);
});

test("a key replays its rollout, and is refused with another payload", async () => {
  const emulator = new Emulator({ model: TINY });
  const headers = { "Idempotency-Key": crypto.randomUUID() };
  const first = await (await post(emulator, {}, headers)).json();
  assert.equal((await (await post(emulator, {}, headers)).json()).id, first.id);
  assert.equal((await post(emulator, { actions: file(npy(1)) }, headers)).status, 422);
  assert.equal(
    (await emulator.fetch(first.video_url, { headers: { Authorization: "Bearer k" } })).status,
    400,
  );
  assert.equal(emulator.ledger.debits, 1);
});

test("the same inputs produce the same video, and different inputs do not", async () => {
  const video = async (changes) =>
    (await rig().client.predict({ frameBytes: png(), actionsBytes: npy(), ...changes })).mp4Bytes;
  assert.deepEqual(await video(), await video());
  for (const changes of [{ seed: 1 }, { frameBytes: png(1) }, { actionsBytes: npy(1) }]) {
    assert.notDeepEqual(await video(changes), await video());
  }
});

test("slots queue rollouts, and a rate limit answers 429", async () => {
  const { client, emulator } = rig({ slots: 2, latencyMs: 30 });
  await client.predictMany(rows(6), collector(), { concurrency: 6 });
  assert.equal(emulator.peakConcurrency, 2);

  const limited = new Emulator({ requestsPerSecond: 1 });
  const replies = await Promise.all(
    [0, 1].map(() => limited.fetch("http://engine.test/v1/status")),
  );
  assert.deepEqual([replies[0].status, replies[1].status, replies[1].headers.get("retry-after")], [
    200,
    429,
    "1",
  ]);
});

test("the emulator refuses invalid options", () => {
  for (
    const options of [{ slots: 0 }, { model: { resolution: [3, 3] } }, {
      faults: [{ status: 200 }],
    }, { latency: 5 }]
  ) {
    assert.throws(() => new Emulator(options), InputValidationError);
  }
});
