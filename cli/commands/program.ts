import { Command } from "commander";
import { VERSION } from "../../mod.ts";
import { withExamples } from "../flags.ts";
import { addBalance, addTopup, addTransactions } from "./billing.ts";
import { addDoctor } from "./doctor.ts";
import { addEmulator } from "./emulator.ts";
import { addEstimate } from "./estimate.ts";
import { addExample } from "./example.ts";
import { addExport } from "./export.ts";
import { addModels } from "./models.ts";
import { addPredict } from "./predict.ts";
import { addRun } from "./run.ts";
import { addStatus } from "./status.ts";
import { addView } from "./view.ts";

const ENVIRONMENT = `
Environment:
  DREAM_API_KEY    your key
  DREAM_BASE_URL   another server, such as that of "dream emulator"
  DREAM_LOG=debug  shows each request, retry and wait, and stack traces

Exit codes: 0 all done, 1 a row failed or the run stopped, 2 usage,
130 interrupted.`;

/** Builds the tree of commands. */
export function createProgram(): Command {
  const program = new Command("dream")
    .description("Predict robot videos with Dream Engines, and pay for each only once.")
    .version(VERSION)
    .showHelpAfterError("Add --help to see the usage.")
    .exitOverride();
  const commands = [
    addRun,
    addEstimate,
    addExport,
    addPredict,
    addView,
    addDoctor,
    addModels,
    addStatus,
    addBalance,
    addTransactions,
    addTopup,
    addExample,
    addEmulator,
  ];
  for (const add of commands) add(program);
  return withExamples(program, [
    "dream example episodes",
    "dream run episodes out --emulator",
    "dream run --help",
  ])
    .addHelpText("after", ENVIRONMENT);
}
