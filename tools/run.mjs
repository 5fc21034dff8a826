// Installs what a task needs, and then runs its script. `deno task` runs it on Deno, and `bun run`
// on Bun. `npm run` installs both runtimes, and runs it on Deno.
//
//   run.mjs [--no-tools] SCRIPT [ARGUMENT...]
import { delimiter, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { install, manager, runOrExit } from "./install.mjs";

const root = fileURLToPath(new URL("..", import.meta.url));
const needsTools = process.argv[2] !== "--no-tools";
const [script, ...args] = process.argv.slice(needsTools ? 2 : 3);
const needsRuntimes = manager.name === "npm";

install(root, { withDev: true });
// The two runtimes are the development dependencies of the tools.
if (needsTools || needsRuntimes) install(join(root, "tools"), { withDev: needsRuntimes });

const runtimes = needsRuntimes ? [join(root, "tools", "node_modules", ".bin")] : [];
const env = {
  ...process.env,
  PATH: [...runtimes, process.env.PATH].join(delimiter),
  AWS_EC2_METADATA_DISABLED: "true",
  DENO_NO_UPDATE_CHECK: "1",
};
const flags = manager.name === "bun" ? [] : ["--allow-all"];
const runtime = needsRuntimes ? "deno" : manager.path;
runOrExit(runtime, ["run", ...flags, script, ...args], { cwd: root, env });
