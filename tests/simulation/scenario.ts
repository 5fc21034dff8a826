// Draws a job and its faults from a seed.
import { usd } from "../support/rig.ts";
import { randomFrom } from "./clock.ts";

/** How each service can fail. */
export const FAULTS = {
  engine: ["503", "429", "reset", "debit and reset", "preempt", "504", "hang", "stopped"],
  "video host": ["503", "reset", "cut short"],
  source: ["refuse"],
  destination: ["refuse", "write and fail"],
};

/** Returns the scenario of a seed. Its times are milliseconds from the start. */
export function drawScenario(seed) {
  const random = randomFrom(`scenario ${seed}`);
  const between = (least, most) => least + Math.floor(random() * (most - least + 1));
  const pick = (choices) => choices[between(0, choices.length - 1)];
  const several = (most, draw) => Array.from({ length: between(0, most) }, draw);

  const [rowCount, shards, concurrency] = [between(6, 30), between(1, 3), between(1, 4)];
  const latencyMs = between(1000, 20_000);
  const busyMs = Math.ceil(rowCount * latencyMs / shards / concurrency);
  const moment = () => between(0, 2 * busyMs);
  function outage() {
    const [service, from] = [pick(Object.keys(FAULTS)), moment()];
    const lastsMs = pick([2000, 12_000, 60_000, 300_000, 2_400_000]);
    return { service, fault: pick(FAULTS[service]), from, to: from + lastsMs };
  }
  const outages = several(4, outage);
  // Kills and lapses are most harmful during an outage, so half of them fall in one.
  function momentInOutage() {
    const { from, to } = pick([...outages, ...outages.map(() => ({})), {}]);
    return to ? between(from, to) : moment();
  }
  return {
    rowCount,
    shards,
    concurrency,
    latencyMs,
    form: pick(["call", "pipe", "pipe with a stage"]),
    hasKeys: random() < 0.7,
    budgetUsd: random() < 0.8 ? usd(between(2, 2 * rowCount)) : undefined,
    outageWaitMs: pick([0, 30_000, undefined, undefined]),
    urlLifetimeMs: pick([60_000, 3_600_000]),
    /** The chance that a request fails outside any outage. */
    faultRate: pick([0, 0, 0.02, 0.15]),
    outages,
    events: [
      ...several(
        3,
        () => ({
          at: momentInOutage(),
          kind: pick(["kill", "kill", "stop"]),
          shard: between(0, shards - 1),
        }),
      ),
      ...several(
        3,
        () => ({
          at: momentInOutage(),
          kind: pick(["forgetKeys", "forgetKeys", "forgetKeys", "forgetRollouts"]),
        }),
      ),
    ],
    // Half of the jobs are listed in many pages, and have their table split into parts.
    sizes: pick([{}, { filesPerPage: between(1, 4), rowsPerPart: between(1, 4) }]),
    // A third of the jobs buy in batches. Several of their rows in turn share a frame.
    ...pick([{}, {}, { batch: between(2, 4), rowsPerFrame: between(2, 8) }]),
  };
}
