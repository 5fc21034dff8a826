import assert from "node:assert/strict";
import { rmSync, symlinkSync } from "node:fs";
import { connect } from "node:net";
import { test } from "node:test";
import { sendVideo } from "../../../cli/viewer/ranges.ts";
import { rolloutsToDir } from "../../../io/dir.ts";
import { tempFolder } from "../../support/host.ts";
import { until } from "../../support/rig.ts";
import { table, video, view } from "./fixtures.ts";

const MIB = 1024 * 1024;
const bytesOf = async (reply) => new Uint8Array(await reply.arrayBuffer());

/** Sends a raw request and resolves to its status. `fetch` would change the path and the host. */
function rawStatus({ url }, path, host = "127.0.0.1") {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  socket.write(`GET ${path} HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`);
  return new Promise((resolve, reject) =>
    socket.on("error", reject).once("data", (head) => resolve(Number(String(head).split(" ")[1])))
  ).finally(() => socket.destroy());
}

test("the viewer serves a video whole and in ranges", async () => {
  const size = 2 * MIB + 100;
  const bytes = new Uint8Array(size).map((_, i) => i % 251);
  using folder = tempFolder({ "videos/a.mp4": bytes });
  await using viewer = await view(folder.root);
  const get = (headers) => viewer.get("/videos/a.mp4", { headers });

  for (
    const [Range, start, end] of [
      ["bytes=0-0", 0, 1],
      ["bytes=10-19", 10, 20],
      ["bytes=7-", 7, size],
      ["bytes=-5", size - 5, size],
      [`bytes=${size - 1}-${size * 2}`, size - 1, size],
    ]
  ) {
    const reply = await get({ Range });
    assert.equal(reply.status, 206);
    assert.equal(reply.headers.get("Content-Range"), `bytes ${start}-${end - 1}/${size}`);
    assert.deepEqual(await bytesOf(reply), bytes.slice(start, end));
  }
  const ignored = ["bytes=9-3", "bytes=0-1,4-5", "rows=1-2"].map((Range) => ({ Range }));
  for (const headers of [{}, ...ignored, { Range: "bytes=0-1", "If-Range": '"older"' }]) {
    const reply = await get(headers);
    assert.deepEqual([reply.status, reply.headers.get("Content-Type")], [200, "video/mp4"]);
    assert.equal((await bytesOf(reply)).length, size);
  }
  for (const Range of [`bytes=${size}-`, "bytes=-0"]) {
    assert.equal(await viewer.status("/videos/a.mp4", { headers: { Range } }), 416);
  }
  const head = await viewer.get("/videos/a.mp4", { method: "HEAD" });
  assert.equal(head.headers.get("Content-Length"), String(size));
});

test("a video is read only as far as the client has asked for", async () => {
  const reads = [];
  const store = {
    get(_key, { range }) {
      reads.push(range);
      return Promise.resolve({ bytes: new Uint8Array(range.end - range.start), version: "1" });
    },
  };
  const file = { store, key: "a.mp4", size: 1000 * MIB, version: "1" };
  const send = (Range) => sendVideo(new Request("http://127.0.0.1/", { headers: { Range } }), file);

  await bytesOf(await send("bytes=5-9"));
  assert.deepEqual(reads.splice(0), [{ start: 5, end: 10 }]);
  const reader = (await send("bytes=0-")).body.getReader();
  await reader.read();
  await reader.cancel();
  assert.ok(reads.at(-1).end <= 2 * MIB);
});

test("the viewer serves videos that are newer than its last read of the destination", async () => {
  using folder = tempFolder({ "videos/a.mp4": "short" });
  await using viewer = await view(folder.root);
  folder.write({ "videos/a.mp4": "a longer one" });
  assert.equal(await (await viewer.get("/videos/a.mp4")).text(), "a longer one");
  folder.write({ "videos/b.mp4": "new" });
  await until(async () => await viewer.status("/videos/b.mp4") === 200);
});

test("the viewer serves a video and its recorded clip, whatever the id", async () => {
  using folder = tempFolder();
  const mp4Bytes = await video();
  const writer = rolloutsToDir(folder.root).getWriter();
  for (const rowId of ["100% #1", "a%2Fb", "día/日本", "../up"]) {
    await writer.write({ rowId, mp4Bytes, recordedMp4Bytes: mp4Bytes, metadata: {} });
  }
  await writer.close();
  await using viewer = await view(folder.root);

  const { rollouts } = await viewer.summary();
  assert.equal(rollouts.length, 4);
  for (const key of rollouts.flatMap(({ file, recorded }) => [file, recorded])) {
    const path = key.split("/").map(encodeURIComponent).join("/");
    assert.deepEqual(await bytesOf(await viewer.get(`/${path}`)), mp4Bytes);
  }
});

test("the viewer serves nothing but the run's videos, whatever the table names", async () => {
  using folder = tempFolder({
    "private.mp4": "outside",
    "out/videos/good.mp4": "video",
    "out/videos/notes.txt": "no video",
    "out/other/unnamed.mp4": "not of this run",
  });
  symlinkSync(folder.path("private.mp4"), folder.path("out/videos/link.mp4"));
  symlinkSync(folder.path("out/videos/notes.txt"), folder.path("out/videos/text.mp4"));
  symlinkSync(folder.root, folder.path("out/up"));
  const names = [
    "../private.mp4",
    "videos/../../private.mp4",
    folder.path("private.mp4"),
    "videos/link.mp4",
    "videos/text.mp4",
    "up/private.mp4",
    "videos/notes.txt",
    "metadata.parquet",
  ];
  folder.write({
    "out/metadata.parquet": await table(names.flatMap((name) => [
      { row_id: `video ${name}`, file_name: name },
      { row_id: `clip ${name}`, file_name: "videos/good.mp4", recorded_file_name: name },
    ])),
  });
  await using viewer = await view(folder.path("out"));

  const { rollouts, failures } = await viewer.summary();
  assert.ok(rollouts.every(({ file, recorded }) => file === "videos/good.mp4" && !recorded));
  assert.equal(failures.length, names.length);
  for (const name of [...names, "other/unnamed.mp4", "videos/", "%E0.mp4"]) {
    const encoded = encodeURIComponent(name);
    for (const path of [`/${name}`, `/${encoded}`, `/api/emulated?file=${encoded}`]) {
      assert.equal(await rawStatus(viewer, path), 404, path);
    }
  }

  assert.equal(await viewer.status("/videos/good.mp4"), 200);
  rmSync(folder.path("out/videos/good.mp4"));
  symlinkSync(folder.path("private.mp4"), folder.path("out/videos/good.mp4"));
  assert.equal(await viewer.status("/videos/good.mp4"), 404);
});

test("the viewer answers only to loopback names", async () => {
  using folder = tempFolder({ "videos/a.mp4": "video" });
  await using viewer = await view(folder.root);
  for (const path of ["/", "/api/run", "/videos/a.mp4"]) {
    for (const host of ["site.example", "localhost.example", "127.0.0.1.example:80"]) {
      assert.equal(await rawStatus(viewer, path, host), 403);
    }
    assert.equal(await rawStatus(viewer, path, "localhost:9000"), 200);
  }
});

test("the page may load only its own files, and other sites may not embed them", async () => {
  using folder = tempFolder({ "videos/a.mp4": "video" });
  await using viewer = await view(folder.root);
  const page = await viewer.get("/");
  const policy = page.headers.get("Content-Security-Policy");
  assert.match(policy, /default-src 'none'.*require-trusted-types-for 'script'/);
  assert.doesNotMatch(policy, /unsafe|\*|:/);

  const links = [...(await page.text()).matchAll(/(?:src|href)="(.*?)"/g)].map(([, path]) => path);
  assert.ok(links.includes("/viewer.js"));
  for (const path of [...links, "/videos/a.mp4"]) {
    const { status, headers } = await viewer.get(path, { method: "HEAD" });
    assert.deepEqual([status, headers.get("Cross-Origin-Resource-Policy")], [200, "same-origin"]);
  }
});
