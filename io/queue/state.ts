import * as z from "zod/mini";
import { sleep } from "../../src/base/abort.ts";
import { encodeText, parseJson } from "../../src/base/bytes.ts";
import { ConflictError, StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import type { StoreContents } from "../output/contents.ts";
import type { Destination } from "../output/destination.ts";
import { WRITE_INTERVAL_MS } from "../output/update_table.ts";
import { savedAtMs } from "../output/video_row.ts";
import { rowMessageSchema } from "./row_message.ts";

const reservationSchema = z.object({
  /** The stamp of the row's inputs and settings. A row that changes gets a new reservation. */
  stamp: z.string(),
  /** The row's price. */
  mils: z.number(),
  /** The number of frames that the money pays for. */
  frames: z.number(),
  /** When the row was last saved or failed. A later save or failure settles this reservation. */
  after: z.number(),
  /** When the row's message was sent, or 0 if it may not be in the queue yet. */
  sentAt: z.number(),
  /** The row's files, for sending it again. Version 0.1.0 did not store them. */
  files: z.optional(z.pick(rowMessageSchema, { frame: true, actions: true })),
  /**
   * A row that has `failed` is not queued again unless it changes. Version 0.1.0 also wrote
   * `matched`, for a saved row with a new stamp. The table now holds that stamp.
   */
  verdict: z.optional(z.enum(["failed", "matched"])),
});

/** The job's record of a row that it has priced, and has not yet seen saved. */
export type Reservation = Readonly<z.infer<typeof reservationSchema>>;

const stateSchema = z.object({
  total: z.number(),
  waiting: z.number(),
  reservedMils: z.number(),
  earlierMils: z.optional(z.number()),
  capMessage: z.optional(z.string()),
  isPartlyListed: z.optional(z.boolean()),
  cursor: z.optional(z.string()),
  rows: z.array(z.tuple([z.string(), reservationSchema])),
});

/** The content of `queue.json`: the job's rows and totals. Only the lease holder writes it. */
export class QueueState {
  /** The number of rows in the source, as far as cron runs have counted them. */
  total = 0;
  /** The number of rows that did not fit in the backlog or under the cap. */
  waiting = 0;
  /** What the job had spent at the last cron run, plus the price of the rows that were queued. */
  reservedMils = 0;
  /** What was spent for the destination before the job began. The first cron run sets it. */
  earlierMils: number | undefined;
  /** The warning of the last cron run, if a cap kept rows out of the queue. */
  capMessage: string | undefined;
  /** Whether the last cron run stopped before it had listed every row. */
  isPartlyListed = false;
  /** Where the next cron run of a large job starts to list the source. */
  cursor: string | undefined;
  rows = new Map<string, Reservation>();
  readonly #destination: Destination;
  readonly #key: string;
  #version: string | null = null;
  #writtenAt = 0;

  /** Reads the state of a destination, which is empty before the first cron run. */
  static async read(destination: Destination): Promise<QueueState> {
    const state = new QueueState(destination);
    const found = await destination.store.get(state.#key);
    if (!found) return state;
    const { data } = z.safeParse(stateSchema, parseJson(found.bytes));
    if (!data) {
      throw new StorageError(
        `Cannot read the job's state in ${describe(state.#key)}: it is damaged. ` +
          "Delete it to go on; maxCostUsd then counts from zero",
      );
    }
    state.#version = found.version;
    const rows = data.rows.filter(([, { verdict }]) => verdict !== "matched");
    return Object.assign(state, data, { rows: new Map(rows) });
  }

  private constructor(destination: Destination) {
    this.#destination = destination;
    this.#key = `${destination.layout.work}/queue.json`;
  }

  /** The rows that are in the queue, or about to be. */
  get queued(): [string, Reservation][] {
    return [...this.rows].filter(([, { verdict }]) => !verdict);
  }

  /** The number of rows that have failed permanently. */
  get failedCount(): number {
    return this.rows.size - this.queued.length;
  }

  /** The price of the rows that are in the queue. */
  get queuedMils(): number {
    return this.queued.reduce((sum, [, { mils }]) => sum + mils, 0);
  }

  /** The part of `reservedMils` for rows that have left the queue. */
  get spentMils(): number {
    return Math.max(0, this.reservedMils - this.queuedMils);
  }

  /** Changes some fields of a row's reservation. */
  amend(rowId: string, changes: Partial<Reservation>): void {
    this.rows.set(rowId, { ...this.rows.get(rowId) as Reservation, ...changes });
  }

  /** Takes the rows out of the queue that consumers have saved or failed since they were priced. */
  async settle(contents: StoreContents): Promise<void> {
    for (const [rowId, reservation] of this.queued.sort(([a], [b]) => a < b ? -1 : 1)) {
      const failure = contents.failures.get(rowId);
      if (savedAtMs(await contents.findRow(rowId)) > reservation.after) this.rows.delete(rowId);
      else if (failure && Date.parse(failure.failed_at) > reservation.after) {
        if (failure.attempts === 0) this.reservedMils -= reservation.mils;
        this.amend(rowId, { files: undefined, verdict: "failed" });
      }
    }
  }

  /** Writes the state. It throws if another cron run has changed it since it was read. */
  async write(): Promise<void> {
    const { store } = this.#destination;
    const waitMs = this.#writtenAt + WRITE_INTERVAL_MS - Date.now();
    if (waitMs > 0) await sleep(waitMs);
    const json = JSON.stringify({ ...this, rows: [...this.rows] });
    if (!await store.put(this.#key, encodeText(json), { ifVersion: this.#version })) {
      throw new ConflictError(
        "Cannot queue rows: another cron run has changed the job. The next run will continue",
      );
    }
    this.#writtenAt = Date.now();
    this.#version = (await store.get(this.#key, { range: { start: 0, end: 1 } }))?.version ?? null;
  }
}
