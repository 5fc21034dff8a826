// A large table is split into parts, each for a range of ids. A part is never changed. The index
// names the current parts, so one conditional write of the index changes the table.
import * as z from "zod/mini";
import { parseJson } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import { isContained } from "../store/store.ts";
import type { Destination } from "./destination.ts";
import { isHashedName, normalizeName } from "./file_names.ts";
import type { Layout } from "./layout.ts";
import { chargeMilsOf, savedAtMs, type VideoRow } from "./video_row.ts";

const totalsSchema = z.object({
  rows: z.number(),
  /** What the rows of the real engine cost. */
  realMils: z.number(),
  /** What the emulator's rows would have cost. */
  emulatedMils: z.number(),
  lastSavedAtMs: z.number(),
});

const partSchema = z.extend(totalsSchema, {
  /** The key and the size of the part's file. */
  key: z.string().check(z.refine(isContained)),
  size: z.number(),
  /** Where the part's rows start, if they still lie in the table's single file. */
  firstRow: z.optional(z.number()),
  /** The number of the part's schema. It is 0 for rows that still lie in the single file. */
  schema: z.number(),
  /** The part holds every id from this one up to the next part's. */
  firstId: z.string(),
  /** The lowest and the highest normalized name of the part's videos. */
  names: z.tuple([z.string(), z.string()]),
});

const indexSchema = z.object({
  /** Counts the writes of the index. */
  generation: z.number(),
  /** A random word for this state of the table. */
  label: z.string(),
  /** The number of the latest schema, which every part is brought up to. */
  schema: z.number(),
  parts: z.array(partSchema).check(z.minLength(1)),
});

/** The sums over some rows. */
export type RowTotals = Readonly<z.infer<typeof totalsSchema>>;
/** What the index says about one part. */
export type Part = Readonly<z.infer<typeof partSchema>>;
/** The content of the index. */
export type PartIndex = Readonly<z.infer<typeof indexSchema>>;

/** The most rows in one part. A single file is split once it has more than twice as many. */
export function rowsPerPart(destination: Destination): number {
  return destination.rowsPerPart ?? 5000;
}

/** The key of the index. Readers of parquet folders ignore names that start with `_`. */
export function indexKey({ parts }: Layout): string {
  return `${parts}/_index.json`;
}

/** Says how to repair a table whose index or parts are damaged. */
export function repairAdvice({ parts, table }: Layout): string {
  return `Put it back, or move ${describe(parts)} away: the table is then rebuilt from ` +
    `${describe(table)} and the videos`;
}

/** Reads the index, if the table is split. */
export async function readIndex(
  { store, layout }: Destination,
  signal?: AbortSignal,
): Promise<{ index: PartIndex; version: string } | undefined> {
  const found = await store.get(indexKey(layout), { signal });
  if (!found) return undefined;
  const { data: index } = z.safeParse(indexSchema, parseJson(found.bytes));
  if (index) return { index, version: found.version };
  const name = describe(`${store.uri}/${indexKey(layout)}`);
  throw new StorageError(`Cannot read ${name}: it is damaged. ${repairAdvice(layout)}`);
}

/** The sums for one row. */
export function totalsOf(row: VideoRow): RowTotals {
  const [realMils, emulatedMils] = row.emulated ? [0, chargeMilsOf(row)] : [chargeMilsOf(row), 0];
  return { rows: 1, realMils, emulatedMils, lastSavedAtMs: savedAtMs(row) };
}

/** Adds up some sums. */
export function addTotals(all: readonly RowTotals[]): RowTotals {
  const sum = { rows: 0, realMils: 0, emulatedMils: 0, lastSavedAtMs: 0 };
  for (const { rows, realMils, emulatedMils, lastSavedAtMs } of all) {
    sum.rows += rows;
    sum.realMils += realMils;
    sum.emulatedMils += emulatedMils;
    sum.lastSavedAtMs = Math.max(sum.lastSavedAtMs, lastSavedAtMs);
  }
  return sum;
}

/** Describes the part that holds these rows. */
export function describePart(
  rows: readonly VideoRow[],
  place: Pick<Part, "key" | "size" | "firstRow" | "schema">,
): Part {
  // No other row can want a name that was hashed from a row's id, and it would widen the range.
  const names = rows
    .filter(({ row_id, file_name }) => !isHashedName(file_name) || isHashedName(`${row_id}.mp4`))
    .map((row) => normalizeName(row.file_name)).sort();
  return {
    ...place,
    ...addTotals(rows.map(totalsOf)),
    firstId: rows[0]?.row_id ?? "",
    names: [names[0] ?? "", names.at(-1) ?? ""],
  };
}
