// Runs code on a controlled clock with seeded randomness, so that a seed always replays alike.
import { createHash } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import FakeTimers from "@sinonjs/fake-timers";

const START = Date.UTC(2030, 0, 1);
const LONGEST_MS = 48 * 60 * 60_000;

/** Returns a function that gives numbers from 0 to 1. They depend only on the label. */
export function randomFrom(label) {
  let [block, offset, blocks] = [undefined, 32, 0];
  return () => {
    if (offset === 32) {
      [block, offset] = [createHash("sha256").update(`${label} ${blocks++}`).digest(), 0];
    }
    return block.readUInt32LE((offset += 4) - 4) / 2 ** 32;
  };
}

function replace(object, name, value) {
  const original = object[name];
  object[name] = value;
  return () => object[name] = original;
}

/**
 * Runs `body(outside)` to its end. The clock moves only when nothing else can. Work that takes real
 * time must go through `outside(task)`, which runs such tasks one at a time while the clock stands.
 */
export async function onControlledClock(seed, body) {
  const random = randomFrom(`host ${seed}`);
  const clock = FakeTimers.install({
    now: START,
    toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date"],
  });
  const restorers = [
    replace(Math, "random", random),
    replace(
      crypto,
      "getRandomValues",
      (bytes) => (bytes.set(bytes.map(() => random() * 256)), bytes),
    ),
    // As on a real host, every timer takes at least a millisecond.
    replace(globalThis, "setTimeout", (wake, ms) => clock.setTimeout(wake, Math.max(1, ms))),
    () => clock.uninstall(),
  ];
  const tasks = [];
  const outside = (task) => new Promise((...settle) => tasks.push(() => task().then(...settle)));
  try {
    let isDone = false;
    const running = body(outside).finally(() => isDone = true);
    running.catch(() => {});
    for (await setImmediate(); !isDone; await setImmediate()) {
      if (tasks.length > 0) await tasks.shift()();
      else if (clock.countTimers() === 0) {
        throw new Error("A run waits for something that cannot happen");
      } else if (clock.next() - START > LONGEST_MS) {
        throw new Error("The job has not ended in two days");
      }
    }
    return await running;
  } finally {
    for (const restore of restorers) restore();
  }
}
