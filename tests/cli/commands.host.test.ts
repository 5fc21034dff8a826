import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { dream, startDream, tempFolder } from "../support/host.ts";
import { until } from "../support/rig.ts";

test("dream emulator prints its URL first, and the other commands work against it", async () => {
  await using emulator = startDream(["emulator", "--port", "0", "--balance-usd", "12.5"]);
  await until(() => emulator.output.stdout.includes("\n"));
  const url = emulator.output.stdout.trim();
  assert.match(url, /^http:\/\/127\.0\.0\.1:\d+$/);

  const commands = [["models"], ["status", "--json"], ["balance"], ["transactions", "--json"], [
    "topup",
    "25",
  ]];
  const [models, status, balance, transactions, topup] = await Promise.all(
    commands.map(async (args) => (await dream(args, { env: { DREAM_BASE_URL: url } })).stdout),
  );
  assert.match(models, /dreamdojo-2b-gr1 +yes +640x480 +384 +12 +\$0\.0005/);
  assert.deepEqual([
    JSON.parse(status).emulator,
    balance,
    JSON.parse(transactions).transactions[0].amountMils,
  ], [true, "$12.5000\n", 125_000]);
  assert.ok(topup.startsWith(`${url}/checkout/`));

  emulator.signal("SIGINT");
  assert.equal((await emulator.done).code, 0);
});

test("a usage error exits with 2, says what to do, and shows no stack", async () => {
  const cases = [
    [["rnu"], /Did you mean run\?/],
    [["run", "a", "b", "--max-cots", "1"], /Did you mean --max-cost\?/],
    [["run", "a", "b", "--shard", "0/3"], /counted from 1/],
    [["run", "gs://a", "b", "--emulator"], /expected a folder/],
    [["topup", "1", "--emulator"], /from 5 to 10,000/],
    [["run", "a", "b", "--json"], /Set DREAM_API_KEY.*--emulator/],
  ];
  await Promise.all(cases.map(async ([args, pattern]) => {
    const { code, stdout, stderr } = await dream(args);
    assert.match(stderr, pattern);
    assert.doesNotMatch(stderr, /^\s+at /m);
    assert.deepEqual([code, stdout && Object.keys(JSON.parse(stdout))], [
      2,
      args.includes("--json") ? ["error"] : "",
    ]);
  }));
});

test("dream example writes only into an empty folder, and a file is no destination", async () => {
  using folder = tempFolder({ "mine/grasp_00.png": "mine", "file": "mine" });
  const run = (...args) => dream(args, { cwd: folder.root });
  const [taken, remote] = [await run("example", "mine"), await run("example", "s3://robots/in")];
  assert.deepEqual([taken.code, remote.code], [2, 2]);
  assert.match(taken.stderr, /already holds "grasp_00.png"/);
  assert.equal(readFileSync(folder.path("mine/grasp_00.png"), "utf8"), "mine");

  assert.equal((await run("example", "new one", "--lerobot")).code, 0);
  const { stderr } = await run("run", "new one", "file", "--robot", "gr1", "--emulator");
  assert.match(stderr, /A file stands where a folder is needed/);
});

test("the command says what to do about a server that is away and a glob that is not quoted", async () => {
  const away = await dream(["models", "--base-url", "http://127.0.0.1:1", "--max-attempts", "1"]);
  assert.match(away.stderr, /Check DREAM_BASE_URL.*--emulator/);
  const expanded = await dream(["estimate", "in", "--frame-glob", "a.png", "b.png", "c.png"]);
  assert.match(expanded.stderr, /put it in quotes/);
});
