import process from "node:process";
import { peakMb } from "./peak.ts";

/** The job that a client is given, as its one argument. */
export const job = JSON.parse(process.argv[2]);

/** Prints what a client did, with its peak memory. */
export function report(fields) {
  console.log(JSON.stringify({ ...fields, peakMb: peakMb() }));
}
