// Prints how the viewer performs at 10,000 rows. It is a measurement, and asserts nothing.
import { loadavg } from "node:os";
import { Emulator } from "../../emulator/mod.ts";
import { Client, examples } from "../../mod.ts";
import { launchBrowser } from "../../tools/browser.ts";
import { manyRows, view } from "../cli/viewer/fixtures.ts";

const FRAMES = 240;

await using client = new Client(new Emulator().clientOptions);
const rollout = await (await client.models.active()).predict(examples.dreamdojoGrasp());
using folder = await manyRows(10_000, await rollout.bytes());
const browser = await launchBrowser();
const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
const devtools = await page.context().newCDPSession(page);
// The main thread's own time, which other programs do not add to.
await devtools.send("Performance.enable", { timeDomain: "threadTicks" });

async function busyMs() {
  const { metrics } = await devtools.send("Performance.getMetrics");
  return metrics.find(({ name }) => name === "TaskDuration").value * 1000;
}

async function cpuMsOf(action) {
  const before = await busyMs();
  await action();
  return await busyMs() - before;
}

function scroll(pixels) {
  return page.evaluate(async ([pixels, frames]) => {
    const times = [];
    while (times.length <= frames) {
      times.push(await new Promise(requestAnimationFrame));
      scrollBy(0, pixels);
    }
    return times.slice(1).map((time, i) => time - times[i]).sort((a, b) => a - b);
  }, [pixels, FRAMES]);
}

const started = Date.now();
await using viewer = await view(folder.root);
await page.goto(viewer.url);
await page.waitForSelector(".card.ready");
console.log(`first video after ${Date.now() - started} ms, at a load of ${loadavg()[0]}`);

for (const pixels of [4, 40, 2000]) {
  let gaps;
  const cpuMs = await cpuMsOf(async () => gaps = await scroll(pixels));
  const [median, p95] = [0.5, 0.95].map((share) => gaps[FRAMES * share].toFixed(1));
  console.log(
    `scrolling ${pixels} px a frame: ${(cpuMs / FRAMES).toFixed(1)} ms of CPU a frame, ` +
      `frames ${median} ms apart (p95 ${p95}), ${await page.locator(".card").count()} cards`,
  );
}
const actions = {
  sort: () => page.selectOption("#sort", "engine_wall_ms"),
  search: () => page.fill("#search", "pour"),
};
for (const [name, action] of Object.entries(actions)) {
  console.log(`${name}: ${Math.round(await cpuMsOf(action))} ms of CPU`);
}
await browser.close();
