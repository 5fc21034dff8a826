import { CommanderError } from "commander";
import { DreamError, InputValidationError, ServerError } from "../mod.ts";
import { debug } from "../src/base/log.ts";
import { messageOf } from "../src/base/text.ts";
import { printJson, printMessage } from "./output.ts";

/** The command's exit codes. */
export const EXIT = { done: 0, failed: 1, usage: 2, interrupted: 130 } as const;

/** Thrown to end a command with an exit code, when its messages are already printed. */
export class Exit extends Error {
  readonly code: number;

  constructor(code: number) {
    super(`exit ${code}`);
    this.code = code;
  }
}

/** An error in the command's arguments or flags. */
export class UsageError extends InputValidationError {}

/** Runs a step that depends only on the arguments. Its validation errors become usage errors. */
export function withUsageErrors<T>(step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw error instanceof InputValidationError ? new UsageError(error.message) : error;
  }
}

/** Converts an error to the object that `--json` prints. */
export function errorToJson(error: unknown): object {
  return error instanceof DreamError
    ? error.toJSON()
    : { name: "Error", message: messageOf(error) };
}

/** Prints an error and returns the exit code. The stack trace is shown only in the debug log. */
export function reportError(error: unknown, { json }: { readonly json?: boolean }): number {
  if (json) printJson({ error: errorToJson(error) });
  if (error instanceof CommanderError) {
    // Commander has already printed its own message.
    if (error.code === "commander.excessArguments") {
      printMessage("If you gave a glob, or a path with a space, put it in quotes.");
    }
    return EXIT.usage;
  }
  if (error instanceof DreamError) {
    printMessage(
      `error: ${error.message}${error.requestId ? ` (request ${error.requestId})` : ""}`,
    );
  } else {
    printMessage(`error: ${messageOf(error)}. Set DREAM_LOG=debug to see where it came from`);
  }
  if (error instanceof ServerError && error.isTransient && error.statusCode === null) {
    printMessage("Check DREAM_BASE_URL, --base-url and the network, or try it with --emulator.");
  }
  for (const line of String(Object(error).stack ?? "").split("\n")) debug(line);
  return error instanceof UsageError ? EXIT.usage : EXIT.failed;
}
