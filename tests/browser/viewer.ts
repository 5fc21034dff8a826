// Drives the viewer in the system's Chromium. It is apart from the suite, which needs no browser.
import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { rolloutsToDir } from "../../io/dir.ts";
import { launchBrowser } from "../../tools/browser.ts";
import {
  failuresFile,
  idRange,
  listening,
  manyRows,
  MARKUP,
  run,
  saveInParts,
  unmarked,
  video,
  view,
} from "../cli/viewer/fixtures.ts";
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
  assert.equal(await page.locator("#pager:visible, .scope:visible").count(), 0);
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

test("the pager turns pages by mouse and keyboard, and the address links to them", async () => {
  using folder = tempFolder();
  await saveInParts(folder.root, idRange(0, 20));
  await using viewer = await view(folder.root);
  await using tab = await open(viewer.url);
  const { page, sees, textOf } = tab;
  const isAt = (link) => until(() => page.url() === viewer.url + link);

  await sees("#page-range", "Rows 1 to 5 of 20");
  assert.deepEqual([await textOf("#videos-total"), await textOf("#cost-total")], ["20", "$0.5000"]);
  assert.deepEqual(await page.locator(".totals h2").allInnerTexts(), [
    "Videos whole run",
    "Failed whole run",
    "Cost whole run",
    "Engine time this page",
  ]);
  assert.equal(await page.getAttribute("#previous-page", "aria-disabled"), "true");
  await page.click("#next-page");
  await sees("[aria-posinset='1'] b", "ep_0005");
  await isAt("/#page=ep_0005");
  await page.keyboard.press("Enter");
  await sees("#page-range", "Rows 11 to 15 of 20");
  await page.keyboard.press("]");
  await sees("#page-range", "Rows 16 to 20 of 20");
  await page.goBack();
  await sees("#page-range", "Rows 11 to 15 of 20");
  await page.reload();
  await sees("#page-range", "Rows 11 to 15 of 20");
  await page.click("#first-page");
  await sees("#page-range", "Rows 1 to 5 of 20");
  await isAt("/");
  await page.fill("#search", "ep_0017");
  await sees("#empty", "Nothing on this page matches “ep_0017”.");
  await page.click("#last-page");
  await sees("#videos-count", "1");

  await page.keyboard.press("g");
  await page.keyboard.type("ep_0007\n");
  await sees("#detail-id", "ep_0007");
  await isAt("/#page=ep_0005&id=ep_0007");
  await page.keyboard.press("Escape");
  await isAt("/#page=ep_0005");
  await page.fill("#jump", `ep_0012${MARKUP}`);
  await page.keyboard.press("Enter");
  await sees(".card[aria-selected=true] b", "ep_0013");
  assert.ok((await page.innerText("#notice")).startsWith(`No row has the id “ep_0012${MARKUP}”`));
});

test("two tabs keep their pages and their open video while a job moves the boundaries", async () => {
  using folder = tempFolder();
  await saveInParts(folder.root, idRange(0, 20), { mp4Bytes: await video(longRow(0)) });
  await using viewer = await view(folder.root);
  await using first = await open(viewer.url);
  await using second = await open(`${viewer.url}/#id=ep_0014`);
  await second.plays("#predicted");
  await second.sees("#page-range", "Rows 11 to 15 of 20");
  await first.sees("#page-range", "Rows 1 to 5 of 20");

  await saveInParts(folder.root, ["ep_0010a", "ep_0010b", "ep_0010c"]);
  await first.sees("#page-range", "Rows 1 to 5 of 23");
  await second.sees("#page-range", "Rows 15 to 18 of 23");
  await second.page.keyboard.press("ArrowUp");
  await second.sees("#detail-id", "ep_0013");
});

test("the failures of a split table have their own pages, on a narrow screen too", async () => {
  using folder = tempFolder();
  await saveInParts(folder.root, idRange(0, 20));
  folder.write({ "failures.jsonl": failuresFile(idRange(20, 2520)) });
  await using viewer = await view(folder.root);
  await using tab = await open(viewer.url, { viewport: { width: 320, height: 640 } });
  const { page, sees } = tab;

  await sees("#failed-total", "2,500");
  await page.click("#failed-tab");
  await page.click("#next-page");
  await sees("#page-range", "Failures 1,001 to 2,000 of 2,500");
  await sees("#failure-list b", "ep_1020");
  assert.equal(await page.$eval("html", (e) => e.scrollWidth - e.clientWidth), 0);
  await page.click("#videos-tab");
  await sees("#page-range", "Rows 1 to 5 of 20");
  await page.fill("#jump", "ep_2500");
  await page.keyboard.press("Enter");
  await sees("#failure-list b", "ep_2500");
  assert.equal(await page.isVisible("#failure-list"), true);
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
