// Results go to standard output, and all else to standard error. Nothing is coloured, and text
// from files and servers is made harmless here, in one place.
import process from "node:process";
import { Help } from "commander";
import { printable } from "../src/base/text.ts";

type Stream = typeof process.stdout | typeof process.stderr;

function write(stream: Stream, line: string): void {
  // A reader such as `head` may have left. That must not end a run that has rows in flight.
  if (stream.listenerCount("error") === 0) stream.on("error", () => {});
  stream.write(`${line}\n`);
}

/** Wraps at words on a terminal, keeping the indent. Piped text stays one line, for `grep`. */
function wrap(stream: Stream, text: string): string {
  if (!stream.isTTY || !stream.columns) return text;
  const indent = /^ */.exec(text)?.[0] ?? "";
  const help = Object.assign(new Help(), { minWidthToWrap: 20 });
  return help.boxWrap(text.trimStart(), stream.columns - indent.length).replace(/^/gm, indent);
}

/** Prints a line of the result. */
export function print(line: string): void {
  write(process.stdout, printable(line));
}

/** Prints a message. */
export function say(message: string): void {
  write(process.stderr, wrap(process.stderr, printable(message)));
}

/** Prints a command to copy, which must stay on one line. */
export function suggest(label: string, ...words: readonly string[]): void {
  write(process.stderr, printable(`${label}: ${words.map(shellWord).join(" ")}`));
}

function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** Prints a warning. */
export function sayWarning(message: string): void {
  say(`warning: ${message}`);
}

/** Prints the one object that `--json` asks for. */
export function printJson(value: object): void {
  print(JSON.stringify(value));
}

/** Prints rows in aligned columns. */
export function printTable(rows: readonly (readonly (string | number)[])[]): void {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths = cells[0]?.map((_, column) => Math.max(...cells.map((row) => row[column].length)));
  for (const row of cells) {
    print(row.map((cell, column) => cell.padEnd(widths[column])).join("  ").trimEnd());
  }
}
