import { type Command, InvalidArgumentError } from "commander";
import type { EmulatorOptions, Fault } from "../../emulator/mod.ts";
import { is } from "../../src/base/arguments.ts";
import { parseJson } from "../../src/base/bytes.ts";
import { withUsageErrors } from "../exit.ts";
import { numberParser, parseDollars, portFlag, withExamples } from "../flags.ts";
import { untilInterrupted } from "../interrupts.ts";
import { print, printMessage, suggestCommand } from "../output.ts";

interface EmulatorFlags extends EmulatorOptions {
  readonly port: number;
  readonly fault?: readonly Fault[];
}

function addFault(text: string, faults: readonly Fault[] = []): Fault[] {
  const fault = parseJson(text);
  if (is.object.accepts(fault)) return [...faults, fault as Fault];
  throw new InvalidArgumentError('It must be a JSON object, such as {"status":503,"times":2}.');
}

/** Adds `dream emulator`. */
export function addEmulator(program: Command): void {
  const command = program.command("emulator")
    .summary("serve a free stand-in for the engine")
    .description(
      "Serve a free stand-in for the engine, for tests. Its videos only pan the start frame.",
    )
    .addOption(portFlag(8787))
    .option(
      "--latency-ms <n>",
      "how long each rollout takes (default: 0)",
      numberParser(is.nonNegative),
    )
    .option("--slots <n>", "rollouts at once (default: no limit)", numberParser(is.positiveInteger))
    .option(
      "--requests-per-second <n>",
      "answer 429 past this rate",
      numberParser(is.positiveInteger),
    )
    .option("--balance-usd <usd>", "the opening balance (default: 100000)", parseDollars)
    .option("--api-key <key>", "accept only this key (default: any, or none)")
    .option("--older-server", "act as a server that has no /v1/rollouts")
    .option("--no-idempotency", "ignore idempotency keys")
    .option("--no-billing", "act as a server that keeps no ledger")
    .option("--fault <json>", "inject a fault; may be repeated", addFault);
  withExamples(command, [
    "dream emulator --port 0",
    "dream emulator --latency-ms 2600 --slots 8",
    `dream emulator --fault '{"drop":true,"skip":3}'`,
  ]).action(serveEmulator);
}

async function serveEmulator({ port, fault, ...options }: EmulatorFlags): Promise<void> {
  const { Emulator } = await import("../../emulator/mod.ts");
  const emulator = withUsageErrors(() => new Emulator({ ...options, faults: fault }));
  const server = await emulator.listen({ port });
  const interrupted = untilInterrupted();
  print(server.url);
  printMessage("The emulator predicts nothing and charges nothing. Press Ctrl-C to stop it.");
  suggestCommand("To use it", "export", `DREAM_BASE_URL=${server.url}`);
  await interrupted;
  await server.close();
}
