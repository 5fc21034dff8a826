// For the Python suite. It prints the GR-1's ranges, and given a dataset and a folder, writes each
// row there as a frame, actions and metadata.
import { writeFileSync } from "node:fs";
import process from "node:process";
import { framesFromLeRobot } from "../../io/lerobot.ts";
import { ROBOTS } from "../../io/sources/lerobot/robots.ts";

const [dataset, folder] = process.argv.slice(2);
console.log(JSON.stringify(ROBOTS.gr1));
for await (const row of dataset ? framesFromLeRobot(dataset, { robot: "gr1" }) : []) {
  if (row.error) throw row.error;
  writeFileSync(`${folder}/${row.rowId}.png`, row.frameBytes);
  writeFileSync(`${folder}/${row.rowId}.npy`, row.actionsBytes);
  writeFileSync(`${folder}/${row.rowId}.json`, JSON.stringify(row.metadata));
}
