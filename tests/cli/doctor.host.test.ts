import assert from "node:assert/strict";
import { test } from "node:test";
import { Emulator } from "../../emulator/mod.ts";
import { serveLocally } from "../../emulator/server.ts";
import { dream } from "../support/host.ts";
import { TINY } from "../support/rig.ts";

/** Runs the command against an emulator. `change` may replace each of its replies. */
async function doctor(options, args = ["--yes", "--json"], change = (reply) => reply) {
  const emulator = new Emulator({ model: TINY, ...options });
  async function answer(request) {
    const { url, method, headers } = request;
    const body = method === "POST" ? await request.arrayBuffer() : undefined;
    return change(await emulator.fetch(url, { method, headers, body }), request);
  }
  await using server = await serveLocally(answer, {});
  const env = { DREAM_BASE_URL: server.url, DREAM_API_KEY: "dre_secret" };
  const { code, stdout, stderr } = await dream(["doctor", "--max-attempts", "1", ...args], { env });
  assert.doesNotMatch(stdout + stderr, /dre_secret|signature/);
  const report = args.includes("--json") ? JSON.parse(stdout) : undefined;
  const failures = report?.checks.filter(({ status }) => status === "failed") ?? [];
  assert.ok(failures.every(({ weakens, advice }) => weakens && advice));
  return { code, stdout, report, failed: failures.map(({ check }) => check), ...emulator.ledger };
}

test("doctor passes a server that honours keys, for under five cents", async () => {
  const { code, report, spentMils } = await doctor({ model: undefined });
  assert.deepEqual([code, report.keysHonoured, report.frameCount], [0, true, 13]);
  assert.deepEqual([report.costUsd, spentMils], [0.0065, 65]);
  assert.deepEqual(report.checks.map(({ status }) => status), Array(8).fill("ok"));
});

test("doctor tells a server that ignores keys, and says which promise is weaker", async () => {
  const { code, report, failed, spentMils } = await doctor({ idempotency: false });
  assert.deepEqual([code, report.keysHonoured, failed], [1, false, ["repeated key"]]);
  assert.equal(report.costUsd, spentMils / 10_000);
  const { stdout } = await doctor({ idempotency: false }, ["--yes"]);
  assert.match(stdout, /FAILED +repeated key.*\n.*paid for once.*\n.*What to do: Set --budget/);
});

test("doctor pays nothing unless it is told to, or if a free check fails", async () => {
  const unasked = await doctor({}, ["--json"]);
  assert.deepEqual([unasked.code, unasked.report.keysHonoured, unasked.debits], [0, null, 0]);
  const cases = [
    [{ faults: [{ route: "catalog", status: 502, times: Infinity }] }, ["address"]],
    [{ apiKey: "another" }, ["key"]],
    [{ balanceUsd: 0 }, ["balance"]],
    [{ model: { ...TINY, pricePerFrameUsd: 0.01 } }, []],
  ];
  for (const [options, expected] of cases) {
    const { code, failed, debits } = await doctor(options);
    assert.deepEqual([code, failed, debits], [expected.length, expected, 0]);
  }
});

test("doctor finds an older server, a rollout that cannot be fetched, and another price", async () => {
  const older = await doctor({ olderServer: true });
  assert.deepEqual([older.failed, older.debits], [["repeated key", "fetch by id"], 1]);
  const faults = [{ route: "envelope", status: 404, times: Infinity }];
  assert.deepEqual((await doctor({ faults })).failed, ["fetch by id"]);
  const understate = async (reply, { url }) =>
    /models|specs/.test(url)
      ? new Response((await reply.text()).replaceAll("0.0005", "0.0004"), { status: reply.status })
      : reply;
  assert.deepEqual((await doctor({}, undefined, understate)).failed, ["charge"]);
});

test("doctor does not send an order again after a lost reply", async () => {
  const faults = [{ skip: 1, status: 504, afterDebit: true }];
  const { failed, debits } = await doctor({ idempotency: false, faults }, [
    "--yes",
    "--json",
    "--max-attempts",
    "3",
  ]);
  assert.deepEqual([failed, debits], [["rollout"], 1]);
});
