import assert from "node:assert/strict";
import { test } from "node:test";
import { episodeFiles, start, tempFolder } from "../support/host.ts";
import { ids, npy, png, rig, rows, until } from "../support/rig.ts";

test("the Bun server streams a rollout, and gives away neither its key nor its files", async () => {
  const { emulator, client, ledger } = rig({ apiKey: "dre_key" });
  await using engine = await emulator.listen();
  const env = { DREAM_BASE_URL: engine.url, DREAM_API_KEY: "dre_key", PORT: "0" };
  await using server = start("bun", ["run", "examples/bun_server.ts"], { env });
  await until(() => /http:\S+/.test(server.output.stdout));
  function post(frame, headers) {
    const body = new FormData();
    body.append("frame", frame);
    body.append("actions", new Blob([npy()]));
    return fetch(new URL("/rollouts", /http:\S+/.exec(server.output.stdout)[0]), {
      method: "POST",
      body,
      headers,
    });
  }
  const refused = [
    await post("/etc/hostname"),
    await post(new Blob(["x"])),
    await post(new Blob([png()]), { Origin: "https://evil.test" }),
  ];
  assert.deepEqual([refused.map(({ status }) => status), ledger.debits], [[400, 400, 403], 0]);

  const reply = await post(new Blob([png()]));
  assert.doesNotMatch(JSON.stringify([...reply.headers]), /dre_key|signature/);
  const { mp4Bytes } = await client.predict({ frameBytes: png(), actionsBytes: npy() });
  assert.deepEqual(new Uint8Array(await reply.arrayBuffer()), mp4Bytes);
});

test("at the cap, the streaming Bun server sends every paid record and says why it ended", async () => {
  using folder = tempFolder(episodeFiles(rows(20)));
  const { emulator, ledger } = rig({ idempotency: false });
  await using engine = await emulator.listen();
  const env = { DREAM_BASE_URL: engine.url, PORT: "0" };
  const args = ["run", "examples/bun_stream.ts", folder.path("in"), "0.025"];
  await using server = start("bun", args, { env });
  await until(() => /http:\S+/.test(server.output.stdout));
  const [url] = /http:\S+/.exec(server.output.stdout);
  assert.equal((await fetch(url)).status, 403);
  const mistyped = await start("bun", [...args.slice(0, -1), "$1"], { env }).done;
  assert.match(mistyped.stderr, /Usage: bun_stream/);

  const body = await (await fetch(url, { method: "POST" })).text();
  const lines = body.trim().split("\n").map((line) => JSON.parse(line));
  assert.match(lines.pop().reason, /^SpendCapError: Stopped at the cap.*10 rows left/);
  assert.deepEqual([ids(lines).sort(), ledger.debits], [ids(rows(10)), 10]);
  assert.ok(lines.every(({ mp4 }) => atob(mp4).includes("ftyp")));
});
