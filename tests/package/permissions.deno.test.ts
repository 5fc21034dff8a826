// Runs each job of docs/permissions.md with the flags that the page gives, and then without each.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { rolloutsToDir } from "../../io/dir.ts";
import { framesFromLeRobot } from "../../io/lerobot.ts";
import { episodeFiles, ROOT, tempFolder } from "../support/host.ts";
import { openHub } from "../support/hub.ts";
import { datasetFiles, GR1, GR1_MODEL } from "../support/lerobot.ts";
import { greyVideo } from "../support/lerobot_video.ts";
import { flagsIn, runWithFlags } from "../support/permissions.ts";
import { npy, rig, row, rows } from "../support/rig.ts";
import { startServices } from "../support/services.ts";

const pipe = (source, sink, client = "") => `
  const rollouts = new Client(${client}).predictMany({ onError: "halt" });
  await io.${source}.pipeThrough(rollouts).pipeTo(io.${sink});
  console.log((await rollouts.result).ok);`;
const [EPISODES, OUT] = ['framesFromDir("episodes")', 'rolloutsToDir("out")'];
const EMULATOR = `new Emulator({ model: ${JSON.stringify(GR1_MODEL)} }).clientOptions`;
const HUB_FIELDS = JSON.stringify({ frameField: "frame", actionsField: "actions" });

/** Each prints 2 last, which is its number of rows. */
const JOBS = {
  "Folder to folder": pipe(EPISODES, OUT),
  "The same, with the emulator in the program": pipe(EPISODES, OUT, EMULATOR),
  "An estimate": `console.log((await new Client().estimateCost(io.${EPISODES})).rows);`,
  "S3 to S3": pipe('framesFromS3("s3://robots/episodes")', 'rolloutsToS3("s3://robots/out")'),
  "The Hub to a folder": pipe(`framesFromHf("lab/in", ${HUB_FIELDS})`, OUT),
  "A folder to the Hub": pipe(EPISODES, 'rolloutsToHf("lab/out")'),
  "A recording to a folder": pipe(`framesFromLeRobot("recording", ${JSON.stringify(GR1)})`, OUT),
  "An export": 'console.log((await io.exportLeRobot("out", "dataset")).episodes);',
  "`dream run`": `
    const { main } = await import("@dream/engine/cli");
    if (await main(["run", "episodes", "out", "--on-error", "halt"])) Deno.exit(1);
    console.log([...Deno.readDirSync("out/videos")].length);`,
  "`dream view`": `
    const { main } = await import("@dream/engine/cli");
    const { stdout } = await import("node:process");
    stdout.write = (url) => fetch(url.trim() + "/api/run").then((reply) => reply.json())
      .then(({ rollouts }) => Deno.exit(console.log(rollouts.length)));
    Deno.exit(await main(["view", "out"]));`,
};
const IMPORTS = `
  import { Client } from "@dream/engine";
  import { Emulator } from "@dream/engine/emulator";
  import * as io from "@dream/engine/io";
  // A job that may not read its variables has the default addresses, which it must not reach.
  const realFetch = fetch;
  globalThis.fetch = (url, init) =>
    url.startsWith("http://127.0.0.1:") ? realFetch(url, init) : Response.json({}, { status: 401 });`;

async function runJob(name, flags) {
  const episodes = [0, 1].map((index) => row(index, { actionsBytes: npy(index, 4, 384) }));
  const files = episodeFiles(episodes, "episodes");
  const recording = datasetFiles({ folder: "recording", lengths: [12, 12], video: greyVideo });
  using folder = tempFolder({
    ...files,
    ...recording,
    "job.js": IMPORTS + JOBS[name],
    "tmp/.keep": "",
  });
  const { client, emulator } = rig({ model: GR1_MODEL, apiKey: "dre_key" });
  if (/export|view/.test(name)) {
    const source = framesFromLeRobot(folder.path("recording"), GR1);
    await client.predictMany(source, rolloutsToDir(folder.path("out")));
  }
  await using services = await startServices(emulator, files);
  const table = episodes.map(({ rowId }) => `episodes/${rowId}.png,episodes/${rowId}.npy\n`);
  const card = "---\nconfigs:\n- config_name: default\n  data_files: rows.csv\n---\n";
  const dataset = { ...files, "rows.csv": `frame,actions\n${table.join("")}`, "README.md": card };
  await services.hub.write("lab/in", dataset);

  const env = {
    PATH: dirname(process.env.FFMPEG_PATH),
    ...services.env,
    HF_HOME: folder.path("hf"),
    FFMPEG_PATH: "ffmpeg",
    TMPDIR: folder.path("tmp"),
  };
  return await runWithFlags(flags, "job.js", { cwd: folder.root, env });
}

const page = readFileSync(join(ROOT, "docs/permissions.md"), "utf8");
const listed = [...page.matchAll(/^\| (.+?) +\| `(--allow.*)` +\|$/gm)];

test("the page of permissions lists the jobs that are tested here", () => {
  assert.deepEqual(listed.map(([, name]) => name), Object.keys(JOBS));
});

for (const [, name, text] of listed) {
  test(`${name}: its permissions are enough, and each missing one is named`, async () => {
    const flags = flagsIn(text);
    const { code, stdout, stderr } = await runJob(name, flags);
    assert.deepEqual([code, stdout.trim().split("\n").at(-1)], [0, "2"], stderr);
    assert.doesNotMatch(stderr, /--allow/);
    for (const flag of flags) {
      const { code, stderr } = await runJob(name, flags.filter((other) => other !== flag));
      assert.notEqual(code, 0, `${flag} is not needed`);
      assert.ok(stderr.includes(flag.split("=")[0]), `without ${flag}: ${stderr}`);
      assert.doesNotMatch(stderr, /Install ffmpeg|[Ww]aiting|may have been charged/, flag);
    }
  });
}

const PRINT_CONFIG = join(ROOT, "tests/support/print_config.ts");

test("a DREAM_BASE_URL that may not be read does not select the paid service in silence", async () => {
  const env = { DREAM_API_KEY: "key", DREAM_BASE_URL: "http://127.0.0.1:9" };
  for (
    const flags of [["--allow-env=DREAM_API_KEY"], ["--allow-env", "--deny-env=DREAM_BASE_URL"]]
  ) {
    const { stderr } = await runWithFlags(flags, PRINT_CONFIG, { env });
    assert.match(stderr, /paid service.*--allow-env=DREAM_BASE_URL/);
  }
  const allowed = await runWithFlags(["--allow-env=DREAM_*"], PRINT_CONFIG, { env });
  assert.deepEqual([allowed.stdout, allowed.stderr], [
    `${env.DREAM_BASE_URL}/healthz Bearer key\n`,
    "",
  ]);
});

test("a key or a token that may not be read is named when the server asks for it", async () => {
  await using engine = await rig({ apiKey: "dre_key" }).emulator.listen();
  await using hub = await openHub();
  await hub.write("lab/in", { "README.md": "" }, { isPrivate: true });
  using folder = tempFolder({
    "engine.js": `${IMPORTS} await new Client().models.list();`,
    "hub.js": `${IMPORTS} await io.framesFromHf("lab/in", ${HUB_FIELDS}).list();`,
  });
  const flags = ["--allow-env=DREAM_BASE_URL,HF_ENDPOINT", "--allow-net"];
  const options = { cwd: folder.root, env: { DREAM_BASE_URL: engine.url, HF_ENDPOINT: hub.url } };
  assert.match((await runWithFlags(flags, "engine.js", options)).stderr, /-env=DREAM_API_KEY/);
  assert.match((await runWithFlags(flags, "hub.js", options)).stderr, /-env=HF_TOKEN/);
});

test("a video host that is not allowed halts the run, and the rerun pays for no row again", async () => {
  const { emulator, ledger } = rig({ idempotency: false });
  await using engine = await emulator.listen();
  await using videoHost = await emulator.listen();
  const toVideoHost = `{ async fetch(url, init) {
    const reply = await fetch(url, init);
    if (!url.includes("/v1/rollouts")) return reply;
    return new Response((await reply.text()).replace("${engine.url}", "${videoHost.url}"));
  } }`;
  const script = IMPORTS + pipe(EPISODES, OUT, toVideoHost).replace('onError: "halt"', "");
  using folder = tempFolder({ ...episodeFiles(rows(30), "episodes"), "job.js": script });
  const run = (hosts) =>
    runWithFlags([`--allow-net=${hosts}`, "-ERW"], "job.js", {
      cwd: folder.root,
      env: { DREAM_BASE_URL: engine.url },
    });

  const { stderr } = await run(new URL(engine.url).host);
  assert.match(stderr, new RegExp(`"${new URL(videoHost.url).host}".*--allow-net`));
  assert.ok(ledger.debits <= 8, `${ledger.debits} rows were bought`);
  assert.deepEqual([(await run("127.0.0.1")).stdout, ledger.debits], ["30\n", 30]);
});
