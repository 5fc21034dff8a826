import type { FailedRow } from "../mod.ts";
import { messageWithoutRow } from "../src/rows/row_error.ts";
import { count, describeSome } from "../src/base/text.ts";
import { printMessage } from "./output.ts";

const MAX_PRINTED_GROUPS = 10;
const QUOTED_TEXT = /"(?:[^"\\]|\\.)*"/g;

/** Prints failed rows grouped by their error, with the most common error first. */
export function printFailures(failures: readonly FailedRow[]): void {
  const groups = groupByError(failures).sort((a, b) => b.length - a.length);
  for (const group of groups.slice(0, MAX_PRINTED_GROUPS)) {
    const rowIds = group.map(({ rowId }) => rowId);
    const { requestId } = group[0].error;
    const requestNote = requestId ? ` (request ${requestId})` : "";
    printMessage(`  ${count(group.length, "row")}: ${describeSome(rowIds, 3)}`);
    printMessage(`    ${messageWithoutRow(group[0])}${requestNote}`);
  }
  const omitted = groups.length - MAX_PRINTED_GROUPS;
  if (omitted > 0) printMessage(`  and ${count(omitted, "other error")}; --json lists them all`);
}

function groupByError(failures: readonly FailedRow[]): FailedRow[][] {
  const groups = new Map<string, FailedRow[]>();
  for (const failure of failures) {
    // Messages that differ only in the names of the row's files count as the same error.
    const key = messageWithoutRow(failure)
      .replace(QUOTED_TEXT, (quoted) => quoted.includes(failure.rowId) ? "" : quoted);
    const group = groups.get(key);
    if (group) group.push(failure);
    else groups.set(key, [failure]);
  }
  return [...groups.values()];
}
