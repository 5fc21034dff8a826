import assert from "node:assert/strict";
import { test } from "node:test";
import { InputValidationError } from "../../../mod.ts";
import { rejection, text } from "../../support/rig.ts";
import { bytesOf, column, openTables } from "../../support/tables.ts";

function csvOf(tasks, end = "\r\n") {
  return ["frame,actions,task", ...tasks.map((task) => `a.png,a.npy,${task}`), ""].join(end);
}

function utf16(string, isLittleEndian) {
  const view = new DataView(new ArrayBuffer(string.length * 2));
  for (let i = 0; i < string.length; i++) {
    view.setUint16(i * 2, string.charCodeAt(i), isLittleEndian);
  }
  return new Uint8Array(view.buffer);
}

test("UTF-8 and UTF-16 are read with or without a byte-order mark", async () => {
  await using tables = await openTables();
  const tasks = ["Tür öffnen", "拿起 🤖"];
  for (const csv of [csvOf(tasks), `\ufeff${csvOf(tasks).replaceAll(",", "\t")}`]) {
    for (const bytes of [text(csv), utf16(csv, true), utf16(csv, false)]) {
      assert.deepEqual(column(await tables.read("t.csv", bytes), "task"), tasks);
    }
  }
});

test("Excel's encodings for Windows, Macintosh and MS-DOS are told apart", async () => {
  await using tables = await openTables();
  const cases = [
    ["Tür öffnen", "T\xfcr \xf6ffnen", "T\x9fr \x9affnen", "T\x81r \x94ffnen"],
    ["tilt 45°", "tilt 45\xb0", "tilt 45\xa1", "tilt 45\xf8"],
    [
      "café à côté",
      "caf\xe9 \xe0 c\xf4t\xe9",
      "caf\x8e \x88 c\x99t\x8e",
      "caf\x82 \x85 c\x93t\x82",
    ],
    ["schön", "sch\xf6n", "sch\x9an", "sch\x94n"],
    [
      "it’s “5 €” – ok…",
      "it\x92s \x935 \x80\x94 \x96 ok\x85",
      "it\xd5s \xd25 \xdb\xd3 \xd0 ok\xc9",
    ],
  ];
  for (const [expected, ...encoded] of cases) {
    for (const task of encoded) {
      for (const end of ["\r\n", "\r", "\n"]) {
        const found = await tables.read("t.csv", bytesOf(csvOf([task], end)));
        assert.deepEqual(column(found, "task"), [expected]);
      }
    }
  }
});

test("line endings decide between two encodings that both make sense", async () => {
  await using tables = await openTables();
  const read = (end) => tables.read("t.csv", bytesOf(csvOf(["d\x92a"], end)));
  assert.deepEqual(column(await read("\r\n"), "task"), ["d’a"]);
  assert.deepEqual(column(await read("\r"), "task"), ["día"]);
});

test("signs and rare spellings in Windows-1252 are not taken for another encoding", async () => {
  await using tables = await openTables();
  const tasks = ["naïve", "È qui", "Área", "N·m", "ø12", "5µm", "x² + y²", "CaféBar", "ü", "1ª"];
  for (const task of tasks) {
    assert.deepEqual(column(await tables.read("t.csv", bytesOf(csvOf([task]))), "task"), [task]);
  }
  const found = await tables.read("t.csv", bytesOf(csvOf(["N\x92installe", "pick\x96place"])));
  assert.deepEqual(column(found, "task"), ["N’installe", "pick–place"]);
});

test("a warning names an encoding that was told from the spelling, and shows a word", async () => {
  await using tables = await openTables();
  const warnings = [];
  for (const content of [csvOf(["füllen"]), bytesOf(csvOf(["plain", "Glas f\xfcllen"]))]) {
    const source = await tables.source("t.csv", content);
    await source.list({ onWarning: (warning) => warnings.push(warning) });
  }
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /"t.csv" as Windows-1252, since line 3 .*"füllen" .*"CSV UTF-8"/);
});

test("another encoding is refused with the line and the cure, and never garbled", async () => {
  await using tables = await openTables();
  const tasks = {
    cyrillic: "\xe2\xe7\xff\xf2\xfc \xea\xf3\xe1",
    shiftJis: "\x83\x4a\x83\x62\x83\x76",
    gbk: "\xc4\xc3\xc6\xf0\xb1\xad\xd7\xd3",
    polish: "po\xb3\xf3\xbf kubek",
    utf8WithOneBadByte: "caf\xc3\xa9 caf\xe9",
  };
  for (const task of Object.values(tasks)) {
    const reading = tables.read("t.csv", bytesOf(csvOf(["plain", task])));
    await rejection(reading, InputValidationError, /"t.csv".*line 3.*"CSV UTF-8"/);
  }
});

test("a file name with an accent is found from a table in Windows-1252", async () => {
  await using tables = await openTables();
  const csv = bytesOf("frame,actions\r\nt\xfcr.png,a.npy\r\n");
  const [found] = await tables.read("t.csv", csv, { files: { "tür.png": "the frame" } });
  assert.deepEqual([...found.frameBytes], [...text("the frame")]);
});
