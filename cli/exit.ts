import { CommanderError } from "commander";
import { DreamError, InputValidationError } from "../mod.ts";
import { debug } from "../src/base/log.ts";
import { messageOf } from "../src/base/text.ts";
import { printJson, say } from "./output.ts";

/** The command's exit codes. */
export const EXIT = { done: 0, failed: 1, usage: 2, interrupted: 130 } as const;

/** Ends a command that has said all there is to say. */
export class Exit extends Error {
  readonly code: number;

  constructor(code: number) {
    super(`exit ${code}`);
    this.code = code;
  }
}

/** The command line itself is wrong. */
export class UsageError extends InputValidationError {}

/** Runs a step whose only inputs are the arguments, so that its refusal is a usage error. */
export function asUsage<T>(step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw error instanceof InputValidationError ? new UsageError(error.message) : error;
  }
}

/** An error as `--json` shows it. */
export function errorToJson(error: unknown): object {
  return error instanceof DreamError
    ? error.toJSON()
    : { name: "Error", message: messageOf(error) };
}

/** Tells the user of an error, with no stack trace unless they asked, and gives the exit code. */
export function reportError(error: unknown, { json }: { readonly json?: boolean }): number {
  if (json) printJson({ error: errorToJson(error) });
  // The parser has printed its own.
  if (error instanceof CommanderError) return EXIT.usage;
  if (error instanceof DreamError) {
    say(`error: ${error.message}${error.requestId ? ` (request ${error.requestId})` : ""}`);
  } else {
    say(`error: ${messageOf(error)}. Set DREAM_LOG=debug to see where it came from`);
  }
  for (const line of String(Object(error).stack ?? "").split("\n")) debug(line);
  return error instanceof UsageError ? EXIT.usage : EXIT.failed;
}
