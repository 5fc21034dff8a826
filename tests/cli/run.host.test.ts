import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { setUpCommand } from "../support/command.ts";
import { dream, startDream } from "../support/host.ts";
import { delay, ids, npy, row, rows, until } from "../support/rig.ts";
import { openSite } from "../support/stores.ts";

test("dream run shows the cost first, stops at its cap, and resumes when run again", async () => {
  await using setup = await setUpCommand(rows(5), { balanceUsd: 0.008 });
  const capped = await dream(
    ["run", "in", "my out", "--max-cost", "0.005", "--json"],
    setup.spawnOptions,
  );
  const { ok, remaining, error } = JSON.parse(capped.stdout);
  assert.deepEqual([capped.code, ok, remaining, error.name], [1, 2, 3, "SpendCapError"]);
  assert.match(
    capped.stderr,
    /^5 rows to buy, 25 frames .*\$0\.0125, capped at \$0\.0050\nBalance: \$0\.0080 \(emulated.*\)\n.*3 rows left/s,
  );

  const limited = await dream(["run", "in", "my out", "--limit", "1"], setup.spawnOptions);
  assert.deepEqual([limited.code, limited.stdout], [0, ""]);
  assert.match(limited.stderr, /1 new video, 2 reused.*2 rows left.*dream view 'my out'\n$/s);

  const outOfCredit = await dream(["run", "in", "my out"], setup.spawnOptions);
  assert.match(
    outOfCredit.stderr,
    /warning: The balance is \$0\.0045 too low.*error: .*dream topup/s,
  );
  assert.deepEqual([outOfCredit.code, setup.ledger.debits], [1, 3]);
});

test("dream run and dream estimate group equal errors, and print no control codes", async () => {
  const bad = ["a", "b", "c\u001b[31m", "d"].map((rowId) =>
    row(0, { rowId, actionsBytes: npy(0, 3) })
  );
  await using setup = await setUpCommand([...bad, row(1)]);
  const estimate = await dream(["estimate", "in"], setup.spawnOptions);
  assert.match(estimate.stdout, /^1 row to buy.*\$0\.0025 \(4 would fail\)\n$/);
  assert.equal(setup.ledger.debits, 0);
  const run = await dream(["run", "in", "out"], setup.spawnOptions);
  for (const { code, stderr } of [estimate, run]) {
    assert.ok(
      stderr.includes('4 rows: "a", "b", "c\\u001b[31m" and 1 more') && !stderr.includes("\u001b"),
    );
    assert.deepEqual([code, stderr.match(/chunk size/g).length], [1, 1]);
  }
});

test("one SIGINT or SIGTERM saves the rows in flight, and a second stops at once", async () => {
  for (const signal of ["SIGINT", "SIGTERM"]) {
    await using setup = await setUpCommand(rows(200), { latencyMs: 200 });
    await using run = startDream(["run", "in", "out", "--json"], setup.spawnOptions);
    await until(() => setup.ledger.debits >= 4);
    run.signal(signal);
    const { code, stdout } = await run.done;
    const saved = readdirSync(setup.folder.path("out/videos")).length;
    assert.deepEqual([code, JSON.parse(stdout).ok, saved, saved < 200], [
      130,
      setup.ledger.debits,
      setup.ledger.debits,
      true,
    ]);
  }
  await using setup = await setUpCommand(rows(1), { faults: [{ hang: true }] });
  await using run = startDream(["run", "in", "out"], setup.spawnOptions);
  await until(() => setup.ledger.debits === 1);
  run.signal("SIGINT");
  await until(() => run.output.stderr.includes("Stopping"));
  await delay(100);
  run.signal("SIGINT");
  assert.equal((await run.done).code, 130);
});

test("three processes shard one source into one folder, and into one bucket", async () => {
  await using setup = await setUpCommand(rows(60), {
    idempotency: false,
    faults: [{ status: 503, skip: 5, times: 2 }],
  });
  await using folder = await openSite("folder");
  await using bucket = await openSite("S3");
  const { endpoint, credentials } = bucket.config;
  const env = {
    ...setup.spawnOptions.env,
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
  };
  for (const [round, site] of [folder, bucket].entries()) {
    const runs = await Promise.all(
      [1, 2, 3].map((part) =>
        dream(["run", "in", `${site.store.uri}/out`, "--shard", `${part}/3`], {
          ...setup.spawnOptions,
          env,
        })
      ),
    );
    assert.deepEqual(runs.map(({ code, stderr }) => code && stderr), [0, 0, 0]);
    await site.assertHolds(ids(rows(60)));
    assert.equal(setup.ledger.debits, 60 * (round + 1));
  }
});

test("DREAM_LOG=debug shows each request and wait, and no secret", async () => {
  await using setup = await setUpCommand(rows(1), { faults: [{ status: 503 }] });
  const env = { ...setup.spawnOptions.env, DREAM_LOG: "debug", DREAM_API_KEY: "dre_secret" };
  const { stderr } = await dream(["run", "in", "out"], { ...setup.spawnOptions, env });
  assert.match(
    stderr,
    /POST \S+\/v1\/rollouts: 503.*waiting \d+ ms before attempt 2.*\/v1\/rollouts: 200/s,
  );
  assert.doesNotMatch(stderr, /secret|signature/);
});

test("dream predict saves a video, and checks its output path before it pays", async () => {
  await using setup = await setUpCommand(rows(1));
  const predict = (...args) =>
    dream(["predict", "in/ep_0000.png", "in/ep_0000.npy", ...args], setup.spawnOptions);
  assert.deepEqual([(await predict("-o", "in")).code, setup.ledger.debits], [1, 0]);
  const { stdout } = await predict("-o", "new/a.mp4", "--seed", "3", "--json");
  const { seed, frameCount, path } = JSON.parse(stdout);
  assert.deepEqual([seed, frameCount, path, readdirSync(setup.folder.path("new"))], [
    3,
    5,
    setup.folder.path("new/a.mp4"),
    ["a.mp4"],
  ]);
  assert.doesNotMatch(stdout, /signature/);
});
