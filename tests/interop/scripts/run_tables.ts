// Buys the rows of each table in a folder, and prints how each run ended, as JSON. A run's seed is
// its place in the list, so that its requests can be told from the others.
import { join } from "node:path";
import process from "node:process";
import { framesFromParquet, rolloutsToDir } from "../../../io/mod.ts";
import { Client } from "../../../mod.ts";

const [inputs, outputs, ...names] = process.argv.slice(2);
const fields = { frameField: "frame", actionsField: "actions", idField: "id" };
await using client = new Client();

async function run(name, seed) {
  const source = framesFromParquet(join(inputs, name), fields);
  const sink = rolloutsToDir(join(outputs, name));
  const { failures, warnings } = await client.predictMany(source, sink, { seed, concurrency: 1 });
  return { errors: failures.map(({ error }) => error.message), warnings };
}

const results = [];
for (const [seed, name] of names.entries()) {
  results.push(await run(name, seed).catch(({ message }) => ({ errors: [message], warnings: [] })));
}
console.log(JSON.stringify(results));
