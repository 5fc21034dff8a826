// Throws random faults at a job, once for each seed, and checks the promises about money.
//
//   deno task simulate              seeds 1 to 2,000
//   deno task simulate 5000 9000    those seeds
//   deno task simulate 77 77        one seed, with its scenario
import { createHash } from "node:crypto";
import process from "node:process";
import { rolloutsToR2 } from "../../io/r2.ts";
import { memoryBucket } from "../support/memory_bucket.ts";
import { rig, rows } from "../support/rig.ts";
import { drawScenario } from "./scenario.ts";
import { simulate } from "./simulate.ts";

const [first = 1, last = 2000] = process.argv.slice(2).map(Number);
if (first === last) console.log(JSON.stringify(drawScenario(first)));

// Libraries load on first use, which takes real time, so they are loaded before any seed runs.
const bucket = memoryBucket();
for (const _ of [1, 2]) await rig().client.predictMany(rows(1), rolloutsToR2(bucket));

const ledgers = createHash("sha256");
let failed = 0;
for (let seed = first; seed <= last; seed++) {
  try {
    ledgers.update(JSON.stringify((await simulate(seed)).entries));
  } catch (error) {
    failed++;
    console.log(`Seed ${seed} failed. Replay it with: deno task simulate ${seed} ${seed}`);
    console.log(first === last ? error.stack : error.message);
  }
}
const fingerprint = ledgers.digest("hex").slice(0, 12);
console.log(`${last - first + 1 - failed} seeds passed, ${failed} failed. Ledgers: ${fingerprint}`);
process.exit(failed > 0 ? 1 : 0);
