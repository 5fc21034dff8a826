// Prints the shape of the actions in each `.npz` of a folder, with the size of each read it took.
import process from "node:process";
import { framesFromStore } from "../../../io/sources/files/store_source.ts";
import { DirStore } from "../../../io/store/dir_store.ts";

const folder = new DirStore(process.argv[2]);
const reads = [];
const store = {
  uri: folder.uri,
  list: (...args) => folder.list(...args),
  async get(...args) {
    const found = await folder.get(...args);
    reads.push(found.bytes.length);
    return found;
  },
};

const results = {};
for (const row of await framesFromStore(store, { metadataOf: () => ({}) }).list()) {
  results[row.rowId] = { shape: await row.actionsShape(), reads: reads.splice(0) };
}
console.log(JSON.stringify(results));
