import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync } from "fflate/browser";
import { InputValidationError } from "../../../mod.ts";
import { concat } from "../../../src/base/bytes.ts";
import { rejection, text } from "../../support/rig.ts";
import { bytesOf, column, openTables } from "../../support/tables.ts";

const CSV = "frame,actions,n\na.png,a.npy,1\n";
const MORE = "b.png,b.npy,2\n";

/** A zstd frame. Each block is its type (0 is stored, 1 is one repeated byte), size and bytes. */
function zstd(blocks) {
  const parts = blocks.flatMap(([type, size, bytes], i) => {
    const header = size << 3 | type << 1 | Number(i === blocks.length - 1);
    return [Uint8Array.of(header, header >> 8, header >> 16), bytes];
  });
  return concat([bytesOf("\x28\xb5\x2f\xfd\x00\x38"), ...parts]);
}
const stored = (string) => zstd([[0, string.length, text(string)]]);

test("a table in gzip or zstd is read, in one part or several", async () => {
  await using tables = await openTables();
  const lines = [1, 2].map((n) => JSON.stringify({ frame: "a.png", actions: "a.npy", n }));
  const files = [
    ["t.csv.gz", gzipSync(text(CSV + MORE))],
    ["t.csv.gz", concat([gzipSync(text(CSV)), gzipSync(text(MORE))])],
    ["t.csv.zst", concat([stored(CSV), stored(MORE)])],
    ["t.jsonl.gz", gzipSync(text(lines.join("\n")))],
    ["t.csv", gzipSync(text(CSV + MORE))],
    ["t.csv.gz", CSV + MORE],
  ];
  for (const [name, file] of files) {
    assert.deepEqual(column(await tables.read(name, file), "n"), [1, 2], name);
  }
});

test("a compressed table that is cut short, too large or of another kind is refused", async () => {
  await using tables = await openTables();
  const cases = [
    [gzipSync(text(CSV + MORE)).slice(0, -12), /cut short or damaged/],
    [gzipSync(text(CSV + MORE), { level: 0 }).slice(0, -12), /cut short or damaged/],
    [stored(CSV + MORE).slice(0, -4), /cut short or damaged/],
    [zstd(new Array(2100).fill([1, 128 * 1024, text("a")])), /expands to more than 256 MiB/],
    [bytesOf("\xfd7zXZ\0\0"), /expected gzip, zstd or no compression, received xz/],
  ];
  for (const [file, pattern] of cases) {
    await rejection(tables.read("t.csv.gz", file), InputValidationError, pattern);
  }
});
