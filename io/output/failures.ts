import * as z from "zod/mini";
import { decodeText, encodeText, parseJson } from "../../src/base/bytes.ts";
import type { FailedRow } from "../../src/base/run_result.ts";
import { savedAtMs, type VideoRow } from "./video_row.ts";

/** The schema of a line of `failures.jsonl`. */
export const failureLineSchema = z.object({
  row_id: z.string(),
  /** The name of the error's class. */
  error: z.string(),
  message: z.string(),
  status: z.nullable(z.number()),
  request_id: z.nullable(z.string()),
  attempts: z.number(),
  /** The time of the failure, in ISO 8601. */
  failed_at: z.string(),
});

/** A line of `failures.jsonl`. */
export type FailureLine = Readonly<z.infer<typeof failureLineSchema>>;

/** Makes the line for a row that has just failed. */
export function toFailureLine({ rowId, error, attempts }: FailedRow): FailureLine {
  return {
    row_id: rowId,
    error: error.name,
    message: error.message,
    status: error.statusCode,
    request_id: error.requestId,
    attempts,
    failed_at: new Date().toISOString(),
  };
}

/** Encodes a list of failures. */
export function encodeFailures(lines: Iterable<FailureLine>): Uint8Array {
  return encodeText([...lines].map((line) => `${JSON.stringify(line)}\n`).join(""));
}

/** Decodes a list of failures, and skips lines that are not valid. */
export function decodeFailures(bytes: Uint8Array): FailureLine[] {
  return decodeText(bytes).split("\n").flatMap((line) =>
    z.safeParse(failureLineSchema, parseJson(line)).data ?? []
  );
}

/** Returns the latest failure of each row by id, except for rows that were saved after it. */
export function currentFailures(
  lines: readonly FailureLine[],
  rows: ReadonlyMap<string, VideoRow>,
): Map<string, FailureLine> {
  const failures = new Map(lines.map((line) => [line.row_id, line]));
  for (const [rowId, { failed_at }] of failures) {
    if (savedAtMs(rows.get(rowId)) > Date.parse(failed_at)) failures.delete(rowId);
  }
  return failures;
}
