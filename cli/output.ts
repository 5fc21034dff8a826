// Results go to standard output, and everything else goes to standard error. Nothing is coloured.
// All output passes through this file, which escapes control characters from files and servers.
import process from "node:process";
import { Help } from "commander";
import { printable } from "../src/base/text.ts";

type Stream = typeof process.stdout | typeof process.stderr;

function write(stream: Stream, line: string): void {
  // A reader such as `head` may have closed the pipe. That must not end a run that is buying rows.
  if (stream.listenerCount("error") === 0) stream.on("error", () => {});
  stream.write(`${line}\n`);
}

/** Wraps text to a terminal's width, keeping the indent. Piped text is not wrapped, for `grep`. */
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

/** Prints a message to standard error. */
export function printMessage(message: string): void {
  write(process.stderr, wrap(process.stderr, printable(message)));
}

/** Prints a command for the user to copy. It is never wrapped. */
export function suggestCommand(label: string, ...words: readonly string[]): void {
  write(process.stderr, printable(`${label}: ${words.map(quoteForShell).join(" ")}`));
}

function quoteForShell(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** Prints a warning. */
export function printWarning(message: string): void {
  printMessage(`warning: ${message}`);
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
