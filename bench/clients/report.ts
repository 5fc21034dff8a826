import { readFileSync } from "node:fs";
import process from "node:process";

/** The job that a client is given, as its one argument. */
export const job = JSON.parse(process.argv[2]);

/** The most memory that this process has held so far. */
export function peakMb() {
  // Not `maxRSS`, which a process inherits from the one that started it.
  return /VmHWM:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1] / 1024;
}

/** Prints what a client did, with its peak memory. */
export function report(fields) {
  console.log(JSON.stringify({ ...fields, peakMb: peakMb() }));
}
