// What version 0.1.0 stored on the Hub and for a queue job must open whole, with no row bought again.
// That release wrote the fixtures, from the first four rows of `rows()`.
import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { queueJob } from "../../io/queue.ts";
import { testInBothForms } from "../support/forms.ts";
import { ROOT } from "../support/host.ts";
import { counts, openHubRig, OUT } from "../support/hub_run.ts";
import { ids, rig, rows } from "../support/rig.ts";
import { openSite } from "../support/stores.ts";

const fixture = (...parts) => join(ROOT, "tests/fixtures", ...parts);

function filesIn(folder) {
  const keys = readdirSync(folder, { recursive: true })
    .filter((key) => statSync(join(folder, key)).isFile());
  return Object.fromEntries(keys.map((key) => [key, readFileSync(join(folder, key))]));
}

testInBothForms("a dataset and a spool of format 1 are continued", async (run) => {
  await using site = await openHubRig({ engine: { idempotency: false } });
  await site.hub.write(OUT, filesIn(fixture("format_1_hub/dataset")));
  // The spool's folder is named after the Hub's address, so a first run must make it.
  await site.run(rows(2));
  const [spool] = readdirSync(site.folder.root);
  cpSync(fixture("format_1_hub/spool"), site.folder.path(spool), { recursive: true });

  const result = await run(site.client, rows(5), site.sink());
  assert.deepEqual([counts(result), site.ledger.debits], [[1, 4, 0], 1]);
  await site.assertHolds(ids(rows(5)));
});

test("a queue job of format 1 is finished from its state and its messages", async () => {
  await using site = await openSite("folder");
  await site.writeRows(rows(4));
  cpSync(fixture("format_1_queue/out"), join(site.store.uri, "out"), { recursive: true });
  const bodies = JSON.parse(readFileSync(fixture("format_1_queue/messages.json"), "utf8"));
  const queue = {
    sendBatch: (sent) => Promise.resolve(bodies.push(...sent.map(({ body }) => body))),
  };
  const { client, ledger } = rig({ idempotency: false });
  const ends = { source: site.source("in"), sink: site.sink("out") };
  // The cap has no margin, so the job ends only if nothing that it had reserved is counted twice.
  const settings = { maxCostUsd: 0.01, requeueAfterMs: Number.MAX_SAFE_INTEGER };
  const job = queueJob({ client, ...ends, queue, deadLetters: queue, ...settings });

  const { queued, reservedUsd } = await job.enqueue();
  assert.deepEqual([queued, reservedUsd, bodies.length], [3, 0.01, 4]);
  await job.consume({ messages: bodies.map((body) => ({ body, attempts: 1, ack() {} })) });
  // The inputs are copies with new versions, so one tick goes to comparing their content.
  await job.enqueue();
  const { done, saved } = await job.enqueue();
  assert.deepEqual([done, saved, ledger.debits], [true, 4, 3]);
  await site.assertHolds(ids(rows(4)));
});
