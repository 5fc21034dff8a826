import assert from "node:assert/strict";
import { test } from "node:test";
import { framesFromR2, rolloutsToR2 } from "../../io/r2.ts";
import { InputValidationError } from "../../mod.ts";
import { ids, rig, rows, text, until } from "../support/rig.ts";
import { onWorkers } from "../support/servers.ts";
import { openSite } from "../support/stores.ts";

const options = { skip: !onWorkers };

test("R2 takes a binding, and nothing else", () => {
  for (const bucket of [undefined, "robots", {}]) {
    assert.throws(() => framesFromR2(bucket), InputValidationError);
  }
});

test(
  "a lease keeps an overlapping run from buying, until it is released or lapses",
  options,
  async () => {
    await using site = await openSite();
    const { client, ledger } = rig({ idempotency: false, latencyMs: 100 });
    const run = (count) => client.predictMany(rows(count), site.sink("out"), { concurrency: 1 });
    const first = run(10);
    await until(() => ledger.debits > 0);
    const second = await run(10);
    assert.deepEqual([second.ok, second.stoppedBy, (await first).ok, (await run(11)).ok], [
      0,
      "lease",
      10,
      1,
    ]);

    await site.write({
      "out/.dream/tables/metadata.parquet/lease.json": text(
        `{"owner":"dead","expires_at":${Date.now() - 1}}`,
      ),
    });
    assert.deepEqual([(await run(12)).ok, ledger.debits], [1, 12]);
    await site.assertHolds(ids(rows(12)));
  },
);

test("a cron run makes no request for each row that is already saved", options, async () => {
  const prefix = crypto.randomUUID();
  let calls = 0;
  const { BUCKET } = globalThis.workerEnv;
  const counted = Object.fromEntries(
    ["list", "get", "put", "delete"].map((
      name,
    ) => [name, (...args) => (calls++, BUCKET[name](...args))]),
  );
  const tick = () =>
    rig().client.predictMany(
      framesFromR2(counted, { prefix: `${prefix}/in` }),
      rolloutsToR2(counted, { prefix: `${prefix}/out` }),
    );
  for (const { rowId, frameBytes, actionsBytes } of rows(30)) {
    await Promise.all([
      BUCKET.put(`${prefix}/in/${rowId}.png`, frameBytes),
      BUCKET.put(`${prefix}/in/${rowId}.npy`, actionsBytes),
    ]);
  }
  await tick();
  calls = 0;
  assert.deepEqual([(await tick()).reused, calls], [30, 15]);
});
