// The JSON that the server sends to the page.

/** A video, as the grid needs it. */
export interface Rollout {
  readonly id: string;
  readonly file: string;
  /** A value that changes whenever the video changes. */
  readonly version: string;
  /** The file of the recorded clip, if there is one to play. */
  readonly recorded?: string;
  /** Whether the emulator made the video. It is absent if the table does not record this. */
  readonly emulated?: boolean;
  /** Whether the video is missing from the table, because its run is still going or was killed. */
  readonly unlisted?: boolean;
  /** The numbers and the short text of its row, to search and sort by. */
  readonly cells: Readonly<Record<string, string | number>>;
}

/** A row that has no video. */
export interface Failure {
  readonly id: string;
  readonly error: string;
  readonly message: string;
  /** The HTTP status, the number of attempts and the request id, as text. */
  readonly notes: readonly string[];
}

/**
 * The query of `/api/run`. A page is named by any id in its range, because a running job moves the
 * boundaries between pages. The default is the first page.
 */
export interface PageQuery {
  /** An id on the page of rows. */
  readonly rows?: string;
  /** An id on the page of failures. */
  readonly failures?: string;
}

/** Where a page lies in a list that is sorted by id. */
export interface Page {
  /** How many items come before the page. */
  readonly offset: number;
  /** How many items the page has. */
  readonly count: number;
  /** How many items the list has. */
  readonly total: number;
  /** The first id of the page. It is empty for the first page. */
  readonly id: string;
  /** The first id of the page before, if there is one. */
  readonly previous?: string;
  /** The first id of the page after, if there is one. */
  readonly next?: string;
  /** The first id of the last page, unless this is the last page. */
  readonly last?: string;
}

/** What is known about the whole of a run that is shown a page at a time. */
export interface Paging {
  readonly rows: Page;
  readonly failures: Page;
  /** What the rows of the real engine cost. */
  readonly realUsd: number;
  /** What the emulator's rows would have cost. */
  readonly emulatedUsd: number;
}

/** The reply to `/api/run`. */
export interface Summary {
  readonly name: string;
  readonly rollouts: readonly Rollout[];
  /** The rows that failed, and the rows whose video is missing. */
  readonly failures: readonly Failure[];
  /** It is present if the table is split. The two lists then hold one page each. */
  readonly paging?: Paging;
  /** Whether there are more unlisted videos than `rollouts` holds. */
  readonly hasMoreUnlisted?: boolean;
}

/** The reply to `/api/rollout`. */
export interface Details {
  /** The number of frames. It is absent if the file is incomplete or does not record it. */
  readonly frameCount?: number;
  /** Every cell of the row that has a value, as a name and text. */
  readonly metadata: readonly (readonly [string, string])[];
}
