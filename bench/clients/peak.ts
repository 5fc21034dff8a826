import { readFileSync } from "node:fs";

/** The most memory that this process has held so far. */
export function peakMb() {
  // Not `maxRSS`, which a process inherits from the one that started it.
  return /VmHWM:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1] / 1024;
}
