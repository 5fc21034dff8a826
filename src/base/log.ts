import { env } from "./host.ts";
import { printable, redact } from "./text.ts";

/** Prints a line on standard error when `DREAM_LOG=debug`. */
export function debug(message: string): void {
  if (env("DREAM_LOG")?.trim().toLowerCase() !== "debug") return;
  console.error(`[dream ${new Date().toISOString().slice(11, 23)}] ${printable(redact(message))}`);
}

/** Prints a warning. It is the default wherever the caller can pass `onWarning`. */
export function warn(message: string): void {
  console.warn(`dream: ${message}`);
}
