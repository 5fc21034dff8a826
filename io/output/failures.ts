import * as z from "zod/mini";
import { decodeText, encodeText, parseJson } from "../../src/base/bytes.ts";
import type { FailedRow } from "../../src/base/run_result.ts";
import { savedAtMs, type VideoRow } from "./video_row.ts";

/** A line of `failures.jsonl`. */
export interface FailureLine {
  readonly row_id: string;
  /** The name of the error's class. */
  readonly error: string;
  readonly message: string;
  readonly status: number | null;
  readonly request_id: string | null;
  readonly attempts: number;
  /** In ISO 8601. */
  readonly failed_at: string;
}

/** A {@linkcode FailureLine} as it is stored. */
export const failureLine: z.ZodMiniType<FailureLine> = z.object({
  row_id: z.string(),
  error: z.string(),
  message: z.string(),
  status: z.nullable(z.number()),
  request_id: z.nullable(z.string()),
  attempts: z.number(),
  failed_at: z.string(),
});

/** The line for a row that has just failed. */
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

/** Writes a list of failures. */
export function encodeFailures(lines: Iterable<FailureLine>): Uint8Array {
  return encodeText([...lines].map((line) => `${JSON.stringify(line)}\n`).join(""));
}

/** Reads a list of failures, passing over lines that are none. */
export function decodeFailures(bytes: Uint8Array): FailureLine[] {
  return decodeText(bytes).split("\n").flatMap((line) =>
    z.safeParse(failureLine, parseJson(line)).data ?? []
  );
}

/** The latest failure of each row, by id, without the rows that have been saved since. */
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
