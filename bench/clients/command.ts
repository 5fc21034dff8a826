// The `dream` command, which also prints its peak memory.
import process from "node:process";
import { peakMb } from "./peak.ts";

process.on("exit", () => console.log(JSON.stringify({ peakMb: peakMb() })));
await import("../../cli/bin.ts");
