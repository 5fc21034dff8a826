import assert from "node:assert/strict";
import { test } from "node:test";
import { ROOT } from "../../tools/environment.ts";
import { bundle, startWorker } from "../../tools/workerd.ts";

const WORKER = `
import { Client, examples } from "@dream/engine";
import { Emulator } from "@dream/engine/emulator";

const emulator = new Emulator({ faults: [{ drop: true }], slots: 1, latencyMs: 5 });

export default {
  async fetch() {
    const model = await new Client(emulator.clientOptions).models.active();
    const rollout = await model.predict(examples.dreamdojoGrasp());
    const hasVideo = (await rollout.bytes()).length > 0;
    const refusal = await emulator.listen().catch((error) => error.message);
    return Response.json([typeof Buffer, hasVideo, emulator.ledger.spentMils, refusal]);
  },
};`;

test("one emulator serves several requests of a Worker that has no Node built-ins", async () => {
  const worker = startWorker(await bundle({ stdin: { contents: WORKER, resolveDir: ROOT } }));
  try {
    for (const spentMils of [245, 490]) {
      const reply = await (await worker.dispatchFetch("http://worker/")).json();
      assert.match(reply.pop(), /Cannot listen.*clientOptions/);
      assert.deepEqual(reply, ["undefined", true, spentMils]);
    }
  } finally {
    await worker.dispose();
  }
});
