// The command through restarts and outages.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { setUpCommand } from "../support/command.ts";
import { dream, startDream } from "../support/host.ts";
import { PRICE_MILS, rows, until, usd } from "../support/rig.ts";

const RUN = ["run", "in", "out", "--max-attempts", "1"];

test("--budget holds over kill -9 and restarts, and the command shows what is left", async () => {
  await using setup = await setUpCommand(rows(60), { idempotency: false, latencyMs: 50 });
  const args = [...RUN, "--budget", String(usd(40))];
  await using killed = startDream(args, setup.spawnOptions);
  await until(() => setup.ledger.debits >= 8);
  killed.signal("SIGKILL");
  await killed.done;
  for (const _ of [1, 2]) {
    const { code, stdout, stderr } = await dream([...args, "--json"], setup.spawnOptions);
    const { stoppedBy, budget } = JSON.parse(stdout);
    assert.deepEqual([code, stoppedBy, budget.totalUsd], [1, "budgetUsd", usd(40)]);
    assert.match(
      stderr,
      /Budget: \$0\.\d+ of \$0\.1000 is spent or reserved, and \$0\.00\d+ is left/,
    );
  }
  assert.ok(setup.ledger.peakSpentMils <= 40 * PRICE_MILS && setup.ledger.debits >= 28);
  assert.equal((await dream([...RUN, "--budget", "$1"], setup.spawnOptions)).code, 0);
});

test("the command says what it waits for, and one Ctrl-C ends the wait", async () => {
  const faults = [{ status: 503, skip: 3, times: Infinity }];
  await using setup = await setUpCommand(rows(20), { faults });
  await using run = startDream([...RUN, "--json"], setup.spawnOptions);
  await until(() => /warning: Waiting up to 30m00s for the engine/.test(run.output.stderr));
  run.signal("SIGINT");
  const { code, stdout } = await run.done;
  assert.deepEqual([code, JSON.parse(stdout).ok, JSON.parse(stdout).failed], [130, 3, 0]);
  assert.equal(readdirSync(setup.folder.path("out/videos")).length, 3);

  const impatient = await dream([...RUN, "--outage-wait-ms", "0"], setup.spawnOptions);
  assert.equal(impatient.code, 1);
  assert.match(impatient.stderr, /Gave up waiting for the engine.*error: .*503/s);
});
