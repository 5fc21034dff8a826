// Compares the journal with a split table, so that totals count each row once.
import type { StoreContents } from "../../io/output/contents.ts";
import { READS_AT_ONCE } from "../../io/output/journal.ts";
import type { VideoRow } from "../../io/output/video_row.ts";
import { groupBy } from "../../src/base/collections.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { nameOfPart } from "./stored_rows.ts";

/** An id that the journal has an entry for. */
export interface JournalRow {
  readonly id: string;
  /** The name of the part that holds the id, or that would hold it. */
  readonly partName: string;
  /** The table's row for the id. */
  readonly stored: VideoRow | undefined;
  /** The newest row whose video is there. */
  readonly row: VideoRow | undefined;
}

/**
 * Looks up each id of the journal in the table, one part at a time. A part is not read if `earlier`
 * already has the answers.
 */
export async function readJournalRows(
  contents: StoreContents,
  earlier: readonly JournalRow[] = [],
): Promise<JournalRow[]> {
  const { table, rowEntries } = contents;
  const earlierById = new Map(earlier.map((each) => [each.id, each]));
  const found: JournalRow[][] = [];
  for (const [part, ids] of groupBy([...rowEntries.keys()].sort(), (id) => table.partOf(id))) {
    const partName = nameOfPart(table, part);
    found.push(
      await mapPooled(ids, READS_AT_ONCE, async (id) => {
        const known = earlierById.get(id);
        const stored = known?.partName === partName ? known.stored : await table.find(id);
        return { id, partName, stored, row: (await contents.verify(id, stored)).row };
      }),
    );
  }
  return found.flat();
}
