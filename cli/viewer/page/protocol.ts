// What the server tells the page.

/** A video, as the grid needs it. */
export interface Rollout {
  readonly id: string;
  readonly file: string;
  /** Changes when the video does. */
  readonly version: string;
  /** The file of the recorded clip, if there is one to play. */
  readonly recorded?: string;
  /** Left out if only the video can tell. */
  readonly emulated?: boolean;
  /** Set if no table lists it: its run is still going, or was killed. */
  readonly unlisted?: boolean;
  /** The numbers and the short text of its row, to search and sort by. */
  readonly cells: Readonly<Record<string, string | number>>;
}

/** A row that has no video. */
export interface Failure {
  readonly id: string;
  readonly error: string;
  readonly message: string;
  /** The status, the attempts and the request, in words. */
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
  /** Left out if the video is not whole, or does not say. */
  readonly frameCount?: number;
  /** Every cell of the row that has a value, as a name and text. */
  readonly metadata: readonly (readonly [string, string])[];
}
