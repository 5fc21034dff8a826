// Runs one job through the faults of a seed, with a supervisor that restarts each shard.
import assert from "node:assert/strict";
import { parquetReadObjects } from "hyparquet";
import { rolloutsToStore } from "../../io/sinks/store_sink.ts";
import { framesFromStore } from "../../io/sources/files/store_source.ts";
import { R2Store } from "../../io/store/r2_store.ts";
import { Client } from "../../mod.ts";
import { delay, ids, rows } from "../support/rig.ts";
import { onControlledClock } from "./clock.ts";
import { Judge } from "./judge.ts";
import { drawScenario } from "./scenario.ts";
import { World } from "./world.ts";

const RESTARTS = 4;
// A killed run holds its lease for this long.
const LEASE_MS = 91_000;

const FORMS = {
  "call": (client, source, sink, options) => client.predictMany(source, sink, options),
  async "pipe"(client, source, sink, options) {
    const stage = client.predictMany(options);
    await source.pipeThrough(stage).pipeTo(sink);
    return await stage.result;
  },
  async "pipe with a stage"(client, source, sink, options) {
    const stage = client.predictMany({ ...options, resume: sink });
    await source.pipeThrough(stage).pipeThrough(new TransformStream()).pipeTo(sink);
    return await stage.result;
  },
};

/** Starts one process. Its `ended` resolves to `{ result, error }`, or to `{}` if it is killed. */
function startRun({ scenario, world, judge }, index, budgetUsd) {
  const { concurrency, batch, outageWaitMs, shards: count, form, sizes } = scenario;
  const [stop, abort] = [new AbortController(), new AbortController()];
  const run = {
    debits: 0,
    lostInARow: 0,
    unsaved: new Map(),
    failed: [],
    stop: () => stop.abort(),
  };
  const bucket = world.bucketFor(run);
  const client = new Client({ ...world.emulator.clientOptions, fetch: world.fetchFor(run) });
  const ends = [
    framesFromStore(new R2Store(bucket, "in"), { metadataOf: () => ({}), ...sizes }),
    rolloutsToStore(new R2Store(bucket, "out"), { lease: true, ...sizes }),
  ];
  const running = FORMS[form](client, ...ends, {
    ...{ concurrency, batch, outageWaitMs, budgetUsd, shard: { index, count }, progress: false },
    signal: abort.signal,
    stopSignal: stop.signal,
    onFailure: (failure) => judge.noteFailure(run, failure),
    onWarning() {},
  });
  run.ended = new Promise((resolve) => {
    running.then((result) => ({ result }), (error) => ({ result: error.result, error }))
      .then((outcome) => (run.isKilled || judge.noteEnd(run, outcome), resolve(outcome)));
    run.kill = () => {
      run.isKilled = true;
      // The world no longer answers this run, so the abort only ends its timers.
      abort.abort();
      resolve({});
    };
  });
  return run;
}

async function runWithFaults(job) {
  const { scenario, world, judge } = job;
  const runs = [];
  const timers = scenario.events.map(({ at, kind, shard }) =>
    setTimeout(() => {
      if (shard !== undefined) return runs[shard][kind]();
      world.emulator[kind]();
      judge.noteEvent(kind);
    }, at)
  );
  await Promise.all(Array.from({ length: scenario.shards }, async (_, index) => {
    for (let restarts = 0; restarts <= RESTARTS; restarts++) {
      const { result } = await (runs[index] = startRun(job, index, scenario.budgetUsd)).ended;
      if (result?.remaining === 0 && result.failed === 0) return;
      await delay(restarts % 2 === 0 ? 3000 : LEASE_MS);
    }
  }));
  timers.forEach(clearTimeout);
}

/** With no more faults and a raised budget, one more run of each shard must finish the job. */
async function finishJob(job) {
  const { scenario, world } = job;
  world.hasFaults = false;
  await delay(LEASE_MS);
  for (let index = 0; index < scenario.shards; index++) {
    const { result, error } = await startRun(job, index, 100).ended;
    assert.deepEqual([error, result.failures, result.stoppedBy], [undefined, [], null]);
  }
  const file = new Uint8Array(world.objects.get("out/metadata.parquet").bytes).buffer;
  assert.deepEqual(ids(await parquetReadObjects({ file })).sort(), ids(rows(scenario.rowCount)));
  assert.deepEqual([...world.objects.keys()].filter((key) => key.includes("/receipts/")), []);
}

/** Simulates one seed, and throws if a promise is broken. Resolves to the emulator's ledger. */
export function simulate(seed) {
  const scenario = drawScenario(seed);
  return onControlledClock(seed, async (outside) => {
    const judge = new Judge(scenario);
    const world = new World(seed, { scenario, judge, outside });
    const { ledger } = world.emulator;
    await runWithFaults({ scenario, world, judge });
    judge.checkReceipts(world.objects);
    judge.conclude();
    assert.ok(
      ledger.peakSpentMils <= Math.round((scenario.budgetUsd ?? Infinity) * 10_000),
      "the budget was passed",
    );
    await finishJob({ scenario, world, judge });
    judge.conclude();
    return ledger;
  });
}
