import type { Command } from "commander";
import { Client, DEFAULT_BASE_URL } from "../mod.ts";
import { is } from "../src/base/arguments.ts";
import { permissionAdvice } from "../src/base/host.ts";
import { UsageError, withUsageErrors } from "./exit.ts";
import { numberParser } from "./flags.ts";

/** The flags of every command that talks to an engine. */
export interface ClientFlags {
  readonly emulator?: boolean;
  readonly baseUrl?: string;
  readonly timeoutMs?: number;
  readonly maxAttempts?: number;
  readonly json?: boolean;
}

/** Adds the {@linkcode ClientFlags}. The API key has no flag, because `ps` would show it. */
export function withClientFlags(command: Command): Command {
  return command.optionsGroup("Options:")
    .option("--json", "print one JSON object on standard output")
    .option("--emulator", "use the built-in engine, which is free and predicts nothing")
    .option("--base-url <url>", "the server (default: DREAM_BASE_URL, or the hosted one)")
    .option("--timeout-ms <n>", "for one request (default: 300000)", numberParser(is.positive))
    .option("--max-attempts <n>", "for one request (default: 3)", numberParser(is.positiveInteger));
}

/** Makes the client that the flags and the environment ask for. */
async function connect(
  { emulator, baseUrl, timeoutMs, maxAttempts }: ClientFlags,
): Promise<Client> {
  const options = { timeoutMs, retry: { maxAttempts } };
  if (emulator) {
    const { Emulator } = await import("../emulator/mod.ts");
    return new Client({ ...options, ...new Emulator().clientOptions });
  }
  const client = withUsageErrors(() => new Client({ ...options, baseUrl }));
  if (client.hasApiKey || client.baseUrl !== DEFAULT_BASE_URL) return client;
  const advice = permissionAdvice("DREAM_API_KEY") ??
    "Set DREAM_API_KEY, or DREAM_BASE_URL for a development server";
  throw new UsageError(
    `There is no API key. ${advice}, or add --emulator to try the built-in engine`,
  );
}

/** Runs a command's work with a client, and then closes the client. */
export async function withClient(
  flags: ClientFlags,
  work: (client: Client) => Promise<void>,
): Promise<void> {
  const client = await connect(flags);
  await work(client).finally(() => client.close());
}
