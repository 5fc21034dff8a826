import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { StorageError } from "../../../mod.ts";
import { dream, startDream } from "../../support/host.ts";
import { openHub, WRITE_TOKEN } from "../../support/hub.ts";
import { episodeColumns, parquet } from "../../support/hub_parquet.ts";
import { openHubRig, OUT } from "../../support/hub_run.ts";
import { ids, rejection, rows, until } from "../../support/rig.ts";

const FIELDS = ["--frame-field", "frame", "--actions-field", "actions", "--id-field", "id"];

test("a token file that is renewed during a run is read again", async () => {
  await using site = await openHubRig();
  const { hub, folder, emulator } = site;
  await using server = await emulator.listen();
  await hub.write("lab/in", { "train.parquet": parquet(episodeColumns(rows(3))) });
  folder.write({ "home/token": WRITE_TOKEN });
  emulator.inject({ status: 503, times: Infinity });
  const env = { DREAM_BASE_URL: server.url, HF_ENDPOINT: hub.url, HF_HOME: folder.path("home") };
  const running = dream(
    ["run", "hf://datasets/lab/in", `hf://datasets/${OUT}`, ...FIELDS, "--yes"],
    { env },
  );
  await until(() => emulator.requests.some(({ route }) => route === "predict"));
  folder.write({ "home/token": await hub.renewToken() });
  emulator.clearFaults();
  assert.equal((await running).code, 0);
  assert.equal((await hub.repo(OUT)).files.filter((key) => key.endsWith(".mp4")).length, 3);
});

test("after kill -9, the same command commits what was spooled and buys only the rest", async () => {
  let isSlow = true;
  const engine = {
    idempotency: false,
    faults: ({ route }) =>
      route === "predict" && isSlow && site.ledger.debits >= 7
        ? { hang: true, afterDebit: false }
        : undefined,
  };
  await using site = await openHubRig({ engine });
  const { hub, folder, emulator } = site;
  await using server = await emulator.listen();
  const revision = await hub.write(
    "lab/in",
    { "test.parquet": parquet(episodeColumns(rows(10))) },
    {
      isPrivate: true,
    },
  );
  await hub.write("lab/in", { "test.parquet": null });
  folder.write({ "home/token": `${WRITE_TOKEN}\n` });
  const env = {
    DREAM_BASE_URL: server.url,
    HF_ENDPOINT: hub.url,
    HF_HOME: folder.path("home"),
    DREAM_LOG: "debug",
  };
  const args = [
    "run",
    "hf://datasets/lab/in",
    `hf://datasets/${OUT}`,
    ...FIELDS,
    "--split",
    "test",
  ];
  args.push("--revision", revision);
  args.push(
    "--shard-rows",
    "8",
    "--private",
    "--pretty-name",
    "Arm",
    "--concurrency",
    "1",
    "--json",
  );
  const spooled = () =>
    readdirSync(folder.path("home"), { recursive: true }).filter((path) => path.endsWith(".mp4"));

  await using killed = startDream(args, { env });
  await until(() => killed.child.exitCode !== null || spooled().length === 7);
  await killed[Symbol.asyncDispose]();
  isSlow = false;

  const { code, stdout, stderr } = await dream(args, { env });
  assert.equal(code, 0, stderr);
  assert.deepEqual([JSON.parse(stdout).reused, site.ledger.debits], [7, 10]);
  await site.assertHolds(ids(rows(10)));
  assert.deepEqual(spooled(), []);
  const { card, private: isPrivate } = await hub.repo(OUT);
  assert.deepEqual([card.pretty_name, isPrivate], ["Arm", true]);
  assert.match(stderr, /commit\/main: 200/);
  assert.doesNotMatch(stderr, /hf_write|signature/);
});

test("a flag that a location does not take, or a missing column, is a usage error", async () => {
  await using hub = await openHub();
  const env = { HF_ENDPOINT: hub.url };
  const cases = [
    [["hf://datasets/lab/in", "out"], /--frame-field and --actions-field/],
    [["a.parquet", "out", ...FIELDS, "--split", "test"], /Cannot use --split with "a.parquet"/],
    [["in", "out", "--shard-rows", "5"], /Cannot use --shard-rows with "out"/],
  ];
  await Promise.all(cases.map(async ([args, pattern]) => {
    const { code, stderr } = await dream(["run", ...args, "--emulator"], { env });
    assert.equal(code, 2, stderr);
    assert.match(stderr, pattern);
  }));
});

test("a spool that cannot be written is refused before the first charge", async () => {
  await using site = await openHubRig();
  site.folder.write({ file: "" });
  await rejection(
    site.run(rows(1), { spoolDir: site.folder.path("file") }),
    StorageError,
    /--spool-dir/,
  );
  assert.equal(site.ledger.debits, 0);
});
