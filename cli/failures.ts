import type { FailedRow } from "../mod.ts";
import { messageWithoutRow } from "../src/rows/row_error.ts";
import { count, describeSome } from "../src/base/text.ts";
import { say } from "./output.ts";

const MOST_GROUPS = 10;

/** Lists failures with equal errors together, the commonest first. */
export function sayFailures(failures: readonly FailedRow[]): void {
  const groups = new Map<string, FailedRow[]>();
  for (const failure of failures) {
    // Messages that differ only in the files that they quote are one fault.
    const key = messageWithoutRow(failure).replace(
      /"(?:[^"\\]|\\.)*"/g,
      (quoted) => quoted.includes(failure.rowId) ? "" : quoted,
    );
    if (groups.has(key)) groups.get(key)?.push(failure);
    else groups.set(key, [failure]);
  }
  const sorted = [...groups.values()].sort((a, b) => b.length - a.length);
  for (const group of sorted.slice(0, MOST_GROUPS)) {
    const [{ error }] = group;
    say(`  ${count(group.length, "row")}: ${describeSome(group.map(({ rowId }) => rowId), 3)}`);
    say(
      `    ${messageWithoutRow(group[0])}${error.requestId ? ` (request ${error.requestId})` : ""}`,
    );
  }
  if (sorted.length > MOST_GROUPS) {
    say(`  and ${count(sorted.length - MOST_GROUPS, "other error")}; --json lists them all`);
  }
}
