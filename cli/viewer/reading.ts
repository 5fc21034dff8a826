import type { VideoRow } from "../../io/output/video_row.ts";
import type { ReadableStore, StoredFile } from "../../io/store/store.ts";
import type { PageQuery, Summary } from "./page/protocol.ts";

/**
 * A destination at one moment. A method rejects with a `LostRaceError` if it needs a part of the
 * table that a running job has replaced since.
 */
export interface Reading {
  /** The store that holds the destination's files. */
  readonly store: ReadableStore;
  /** Whether a run has started in the destination, even if it has saved nothing. */
  readonly isBegun: boolean;
  /** Returns what the page shows. A table that is not split ignores the query. */
  summarize(query: PageQuery): Promise<Summary>;
  /** Looks up a row whose video is there. */
  findRow(id: string): Promise<VideoRow | undefined>;
  /** Looks up a video or a recorded clip of the run. Nothing else is served. */
  findFile(key: string): Promise<StoredFile | undefined>;
}
