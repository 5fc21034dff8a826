// A case gives lines of the table: what was measured, the figure for the vendor's SDK, and for each
// runtime a figure and whether it meets the target.
import { findProgram } from "../tools/programs.ts";
import { typical } from "./harness.ts";

/** The columns of the table: the runtimes that are installed. */
export const RUNTIMES = ["deno", "bun"].filter(findProgram);
/** The vendor's SDK as a client, if Python is installed. */
export const VENDOR = findProgram("python") ? ["vendor"] : [];
/** This SDK on each runtime. */
export const OURS = RUNTIMES.map((runtime) => `ours ${runtime}`);
/** Every client. */
export const ALL = [
  ...VENDOR,
  ...RUNTIMES.flatMap((runtime) => [`floor ${runtime}`, `ours ${runtime}`]),
];

/** The median time, as text. */
export const seconds = (samples) => `${typical(samples, "seconds").toFixed(2)} s`;
/** The median peak memory, as text. */
export const megabytes = (samples) => `${Math.round(typical(samples, "peakMb"))} MB`;
/** The vendor's figure, as text. */
export const vendorCell = ({ vendor }, show) => vendor ? show(vendor) : "not run";
/** A bar for each client. */
export const chartOf = (samples, field, unit) => ({
  unit,
  bars: Object.entries(samples).map(([client, each]) => [client, typical(each, field)]),
});

/** A line of the table. `judge` gives a runtime's figure, and whether it meets the target. */
export function line(name, target, vendor, judge, chart) {
  return { name, target, vendor, cells: RUNTIMES.map((runtime) => judge(runtime)), chart };
}
