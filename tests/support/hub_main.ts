// Runs the stand-in Hub as a process of its own, and prints its URL. The argument, if there is one,
// is JSON that replaces some limits. To add a file, and its dataset if that is new:
//
//   curl -T train.parquet $URL/control/repos/owner/name/data/train.parquet
import process from "node:process";
import { startHub } from "./hub_server.ts";

console.log((await startHub(JSON.parse(process.argv[2] ?? "{}"))).url);
