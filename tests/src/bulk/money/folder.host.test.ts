// The promises about money that need a real disk, in both forms of `predictMany`.
import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { StorageError } from "../../../../mod.ts";
import { testInBothForms } from "../../../support/forms.ts";
import { ids, rejection, rig, rows, text } from "../../../support/rig.ts";
import { openSite } from "../../../support/stores.ts";

testInBothForms("a folder that cannot be written is found before paying", async (run) => {
  await using site = await openSite("folder");
  await site.writeRows(rows(12));
  await site.write({ "file": text(""), "out/videos": text("") });
  const { client, ledger } = rig();
  for (const path of ["file", "file/out", "out"]) {
    await rejection(run(client, site.source("in"), site.sink(path)), StorageError, /Cannot write/);
  }
  assert.equal(ledger.debits, 0);
});

testInBothForms("a folder in the place of one video costs only that video", async (run) => {
  await using site = await openSite("folder");
  await site.writeRows(rows(30));
  mkdirSync(`${site.store.uri}/out/videos/ep_0002.mp4`, { recursive: true });
  const { client, ledger } = rig({ idempotency: false, latencyMs: 10 });
  const { result } = await rejection(
    run(client, site.source("in"), site.sink("out")),
    StorageError,
  );
  assert.deepEqual([ids(result.failures), result.ok], [["ep_0002"], ledger.debits - 1]);
  assert.equal((await site.table()).length, result.ok);
});
