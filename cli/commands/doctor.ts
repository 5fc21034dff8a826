import type { Command } from "commander";
import type { Client } from "../../mod.ts";
import { formatUsd } from "../../src/base/money.ts";
import type { Engine } from "../../src/bulk/engine.ts";
import { type ClientFlags, withClient, withClientFlags } from "../connect.ts";
import { type Finding, skipped } from "../doctor/finding.ts";
import { runFreeChecks } from "../doctor/free_checks.ts";
import { mostCostUsd, type PaidChecks, runPaidChecks } from "../doctor/paid_checks.ts";
import { EXIT, Exit } from "../exit.ts";
import { withExamples } from "../flags.ts";
import { print, printJson, printMessage } from "../output.ts";
import { askYesOrNo, canAsk } from "../question.ts";

interface DoctorFlags extends ClientFlags {
  readonly spec?: string;
  readonly yes?: boolean;
}

const MOST_COST_USD = 0.05;

/** Adds `dream doctor`. */
export function addDoctor(program: Command): void {
  const command = program.command("doctor")
    .summary("test what the promises about money assume of the server")
    .description(
      "Test what the promises about money assume of the server. The first checks are free. " +
        "The others cost under five cents, and run only after you agree.",
    )
    .option("-y, --yes", "run the paid checks without asking")
    .option("--spec <slug>", "the model (default: the active one)");
  withExamples(withClientFlags(command), ["dream doctor", "dream doctor --yes --json"])
    .action((flags: DoctorFlags) => withClient(flags, (client) => examine(client, flags)));
}

async function examine(client: Client, flags: DoctorFlags): Promise<void> {
  const show = flags.json ? () => {} : printFinding;
  const free = await runFreeChecks(client, flags.spec);
  free.findings.forEach(show);
  const paid = await confirmAndRunPaidChecks(client, free.engine, flags);
  paid.findings.forEach(show);

  const checks = [...free.findings, ...paid.findings];
  const ok = checks.every(({ status }) => status !== "failed");
  const { costUsd, frameCount = null } = paid;
  const keys = checks.find(({ check }) => check === "repeated key");
  const keysHonoured = keys ? keys.status === "ok" : null;
  if (flags.json) printJson({ ok, keysHonoured, frameCount, costUsd, checks });
  else if (costUsd > 0) printMessage(`These checks cost ${formatUsd(costUsd)}.`);
  if (!ok) throw new Exit(EXIT.failed);
}

async function confirmAndRunPaidChecks(
  client: Client,
  engine: Engine | undefined,
  { yes, emulator }: DoctorFlags,
): Promise<PaidChecks> {
  const skip = (why: string): PaidChecks => ({
    findings: [skipped("paid checks", why)],
    costUsd: 0,
  });
  if (!engine) return skip("They need the checks above to pass");
  const cost = formatUsd(mostCostUsd(engine));
  if (mostCostUsd(engine) >= MOST_COST_USD) return skip(`They could cost ${cost} with this model`);
  const isAgreed = yes || emulator ||
    (canAsk() && await askYesOrNo(`Run the paid checks, for at most ${cost}?`));
  if (!isAgreed) return skip(`Add --yes to run them, for at most ${cost}`);
  return await runPaidChecks(client, engine);
}

function printFinding({ check, status, detail, weakens, advice }: Finding): void {
  print(`${(status === "failed" ? "FAILED" : status).padEnd(9)}${check.padEnd(14)}${detail}`);
  if (weakens) print(`${" ".repeat(9)}What is weaker: ${weakens}`);
  if (advice) print(`${" ".repeat(9)}What to do: ${advice}`);
}
