import { readFileSync } from "node:fs";
import process from "node:process";

/** The job that a client is given, as its one argument. */
export const job = JSON.parse(process.argv[2]);

/** Prints what a client did, with the most memory that its process has held. */
export function report(fields) {
  // Not `maxRSS`, which a process inherits from the one that started it.
  const [, peakKb] = /VmHWM:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"));
  console.log(JSON.stringify({ ...fields, peakMb: peakKb / 1024 }));
}
