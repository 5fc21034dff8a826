// Runs the command for `bin/dream.js`. It is separate from `mod.ts` because Node 20 has no
// `import.meta.main`.
import process from "node:process";
import { main } from "./mod.ts";

process.exitCode = await main(process.argv.slice(2));
