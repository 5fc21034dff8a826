import process from "node:process";

/** The job that a client is given, as its one argument. */
export const job = JSON.parse(process.argv[2]);

/** Prints what a client did, with the most memory that its process has held. */
export function report(fields) {
  console.log(JSON.stringify({ ...fields, peakMb: process.resourceUsage().maxRSS / 1024 }));
}
