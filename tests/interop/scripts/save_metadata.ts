// Runs rows with awkward metadata into a folder: the first ones, or with "late" the others too.
import { readFile } from "node:fs/promises";
import process from "node:process";
import { rolloutsToDir } from "../../../io/dir.ts";
import { Client } from "../../../mod.ts";

const early = {
  a: {
    mixed: 1,
    widened: 1,
    exact: 2n ** 63n - 1n,
    huge: 2n ** 64n,
    text: "naïve 🤖\0",
    flag: true,
    blob: Uint8Array.of(0, 255),
    when: new Date("2026-01-02T03:04:05.678Z"),
    nested: { pose: [[1, 2], [], [3]], robot: { name: "gr1" } },
    steps: [{ at: 1, tags: ["x"] }, { at: 2, tags: [] }],
    nothing: null,
    status: "the source's own",
  },
  b: {
    mixed: 2,
    widened: 2,
    exact: -(2n ** 53n) - 1n,
    nested: { pose: [null, [4, null]], robot: null },
    steps: [],
    limit: Infinity,
  },
};
const late = {
  c: { mixed: "three", widened: 2.5, nested: { grip: 0.5 }, late: ["only", "here"] },
  d: { mixed: { four: [4] }, exact: 7, nothing: "at last" },
};

const [destination, part] = process.argv.slice(2);
const [frameBytes, actionsBytes] = [await readFile("a.png"), await readFile("a.npy")];
const rows = Object.entries({ ...early, ...part === "late" && late })
  .map(([rowId, metadata]) => ({ rowId, frameBytes, actionsBytes, metadata }));

await using client = new Client();
await client.predictMany(rows, rolloutsToDir(destination), { onError: "halt" });
