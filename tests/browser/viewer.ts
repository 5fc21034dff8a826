// Drives the viewer in the system's Chromium. It is apart from the suite, which needs no browser.
import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { rolloutsToDir } from "../../io/dir.ts";
import { launchBrowser } from "../../tools/browser.ts";
import { listening, manyRows, MARKUP, run, unmarked, video, view } from "../cli/viewer/fixtures.ts";
import { ROOT, start, tempFolder } from "../support/host.ts";
import { npy, row, text, until } from "../support/rig.ts";

const TSC = join(ROOT, "node_modules/.bin/tsc");
/** A row whose video has 41 frames. */
const longRow = (index, changes) => row(index, { actionsBytes: npy(index, 40), ...changes });

/** Opens a page. When it closes, it must have thrown nothing and broken no policy. */
async function open(url, options) {
  const browser = await launchBrowser();
  const page = await browser.newPage(options);
  const problems = [];
  page.on("pageerror", (error) => problems.push(error.stack));
  page.on("console", (line) => /Policy|Trusted/.test(line.text()) && problems.push(line.text()));
  await page.goto(url);
  const textOf = (selector) => page.locator(selector).first().textContent();
  const videoAt = (selector, name) => page.locator(selector).first().evaluate((v, n) => v[n], name);
  return {
    page,
    textOf,
    videoAt,
    sees: (selector, wanted) => until(async () => await textOf(selector) === wanted),
    /** Waits until a video has shown several frames. */
    plays: (selector) =>
      until(() =>
        page.locator(selector).first().evaluate((v) =>
          !v.paused && v.currentTime > 0.3 && v.getVideoPlaybackQuality().totalVideoFrames > 2
        )
      ),
    async [Symbol.asyncDispose]() {
      await browser.close();
      assert.deepEqual(problems, []);
    },
  };
}

// Each of these rewrites the page's functions in its own way before they are sent.
const LAUNCHERS = {
  Deno: () => ["deno", "run", "-A", "cli/bin.ts"],
  Bun: () => ["bun", "run", "cli/bin.ts"],
  async "Node, built"(folder) {
    const args = ["-p", "tools/tsconfig.build.json", "--outDir", folder.path("dist")];
    assert.equal((await start(TSC, args).done).stdout, "");
    folder.write({ "package.json": '{"type":"module"}' });
    symlinkSync(join(ROOT, "node_modules"), folder.path("node_modules"));
    return ["node", folder.path("dist/cli/bin.js")];
  },
};

for (const [runtime, launcher] of Object.entries(LAUNCHERS)) {
  test(`videos play, and markup in a run stays text (${runtime})`, async () => {
    using folder = tempFolder();
    await run([
      longRow(0, { rowId: MARKUP, metadata: { [MARKUP]: MARKUP } }),
      row(1, { rowId: `${MARKUP}!`, frameBytes: text("no image") }),
    ], rolloutsToDir(folder.path("out")));
    const [command, ...args] = await launcher(folder);
    await using viewer = await listening(start(command, [...args, "view", folder.path("out")]));
    assert.match(viewer.url, /^http/, viewer.output.stderr);
    await using tab = await open(viewer.url);
    const { page, textOf, sees, plays } = tab;

    await plays(".card video");
    assert.deepEqual([await textOf(".card b"), await textOf(".card .badge")], [MARKUP, "emulated"]);
    assert.deepEqual([await textOf("#failed-total"), await textOf("#cost-total")], [
      "1",
      "$0.0205",
    ]);
    await page.click(".card");
    await plays("#predicted");
    await sees("#metadata div:last-child", MARKUP + MARKUP);
    assert.equal(await textOf("#detail-id"), MARKUP);
    await page.click("#close");
    await page.click("#failed-tab");
    assert.equal(await page.innerText("#failure-list b"), `${MARKUP}!`);
    assert.match(await page.innerText("#failure-list p"), /PNG/);
    assert.equal(await page.locator("img[onerror]").count(), 0);
    assert.equal(await page.evaluate("globalThis.hacked"), undefined);
  });
}

test("the keyboard steps through frames, with the recorded clip in step", async () => {
  using folder = tempFolder();
  const [mp4Bytes, recordedMp4Bytes] = [await video(longRow(0)), await video(longRow(1))];
  const writer = rolloutsToDir(folder.root).getWriter();
  await writer.write({ rowId: "a", mp4Bytes, metadata: {} });
  await writer.write({ rowId: "b", mp4Bytes, recordedMp4Bytes, metadata: {} });
  await writer.close();
  await using viewer = await view(folder.root);
  await using tab = await open(viewer.url);
  const { page, sees, plays, videoAt } = tab;
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  const framesShown = () =>
    Promise.all(
      ["#predicted", "#recorded"].map(async (v) =>
        Math.floor(await videoAt(v, "currentTime") * 10)
      ),
    );

  await sees("#videos-total", "2");
  await press("ArrowRight", "ArrowRight", "Enter");
  await plays("#recorded");
  await press("Home", "ArrowRight", "ArrowRight", "ArrowRight", "ArrowLeft");
  await sees("#frame", "3 / 41");
  await until(async () => (await framesShown()).join() === "2,2");
  assert.equal(await videoAt("#recorded", "paused"), true);
  await press("End", "ArrowRight");
  await until(async () => (await framesShown()).join() === "40,40");
  await press("Home", " ");
  await plays("#recorded");

  await press("ArrowUp");
  await sees("#detail-id", "a");
  assert.equal(await page.isVisible("#recorded"), false);
  await page.reload();
  await sees("#place", "1 of 2");
  await press("Escape");
  await until(() => page.url() === `${viewer.url}/`);
  await press("/", "b");
  await sees("#videos-count", "1");
});

test("10,000 rows make few cards and few requests, and can be searched and sorted", async () => {
  using folder = await manyRows(10_000, await video(longRow(0)));
  await using viewer = await view(folder.root);
  await using tab = await open(viewer.url, { reducedMotion: "reduce" });
  const { page, sees, videoAt } = tab;
  const fetched = new Set();
  page.on("request", (request) => request.url().includes(".mp4?v=") && fetched.add(request.url()));

  await sees("#videos-total", "10,000");
  await page.keyboard.press("End");
  await sees(".card.ready[aria-selected=true] b", "ep_9999");
  await sees(".card[aria-selected=true] .badge", "emulated");
  assert.ok(await page.locator(".card").count() <= 40);
  assert.ok(fetched.size > 0 && fetched.size <= 80);
  assert.equal(await videoAt(".card[aria-selected=true] video", "paused"), true);

  await page.fill("#search", "WATER pour");
  await sees("#videos-count", "100");
  await sees("[aria-posinset='2'] b", "ep_107");
  await page.fill("#search", "");
  await page.selectOption("#sort", "engine_wall_ms");
  await page.click("#reverse");
  await sees("[aria-posinset='1'] p", "ep_97692.98 s");
  await page.fill("#search", "no such row");
  assert.match(await page.innerText("#empty"), /^Nothing matches/);
});

test("new rows leave the scroll, the selection and the playback alone", async () => {
  using folder = await manyRows(200, await video(longRow(0)));
  await using viewer = await view(folder.root);
  await using tab = await open(viewer.url);
  const { page, sees, plays, textOf, videoAt } = tab;
  const selected = ".card[aria-selected=true]";
  const bytes = unmarked(await video());
  const add = (name, count) =>
    folder.write(Object.fromEntries(
      Array.from({ length: count }, (_, i) => [`videos/${name}${i}.mp4`, bytes]),
    ));
  const countReloads = (selector) =>
    page.locator(selector).evaluate((v) => {
      v.reloads = 0;
      v.addEventListener("emptied", () => v.reloads++);
    });

  await sees("#videos-total", "200");
  for (let i = 0; i < 9; i++) await page.keyboard.press("ArrowDown");
  await plays(`${selected} video`);
  await countReloads(`${selected} video`);
  const [id, box] = [await textOf(`${selected} b`), await page.locator(selected).boundingBox()];
  add("a", 20);
  await sees("#videos-total", "220");
  assert.equal(await textOf(`${selected} b`), id);
  assert.deepEqual(await page.locator(selected).boundingBox(), box);
  assert.equal(await videoAt(`${selected} video`, "reloads"), 0);

  await page.keyboard.press("Enter");
  await plays("#predicted");
  await countReloads("#predicted");
  add("b", 1);
  await sees("#videos-total", "221");
  assert.deepEqual([await textOf("#detail-id"), await videoAt("#predicted", "reloads")], [id, 0]);

  folder.write({ "one.mp4": bytes });
  await until(async () => await videoAt("#predicted", "duration") === 0.5);
  await viewer.close();
  await page.waitForSelector("#trouble:has-text('does not answer')");
});

test("the page fits a narrow screen, and follows the dark scheme", async () => {
  const name = "long_".repeat(30);
  using folder = tempFolder({ [`${name}/videos/${name}.mp4`]: "not a whole video" });
  await using viewer = await view(folder.path(name));
  await using tab = await open(viewer.url, { viewport: { width: 320, height: 640 } });
  const { page } = tab;
  const overflowOf = (selector) => page.$eval(selector, (e) => e.scrollWidth - e.clientWidth);
  const background = () => page.$eval("body", (e) => getComputedStyle(e).backgroundColor);

  await page.click(".card.broken");
  await page.waitForSelector("#unplayable");
  await page.waitForSelector("#metadata dd");
  assert.deepEqual([await overflowOf("html"), await overflowOf("#detail")], [0, 0]);
  assert.equal(await background(), "rgb(247, 247, 249)");
  await page.emulateMedia({ colorScheme: "dark" });
  assert.equal(await background(), "rgb(17, 17, 20)");
});

test("the page's script has no type errors", async () => {
  const { code, stdout } = await start(TSC, ["-p", "cli/viewer/page/jsconfig.json"]).done;
  assert.deepEqual([stdout, code], ["", 0]);
});
