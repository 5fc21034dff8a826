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

/** The reply to `/api/run`. */
export interface Summary {
  readonly name: string;
  readonly rollouts: readonly Rollout[];
  readonly failures: readonly Failure[];
}

/** The reply to `/api/rollout`. */
export interface Details {
  /** The number of frames. It is absent if the file is incomplete or does not record it. */
  readonly frameCount?: number;
  /** Every cell of the row that has a value, as a name and text. */
  readonly metadata: readonly (readonly [string, string])[];
}
