import * as z from "zod/mini";
import { encodeText, parseJson } from "../../src/base/bytes.ts";
import { ConflictError, StorageError } from "../../src/base/errors.ts";
import { describe } from "../../src/base/text.ts";
import type { Destination } from "../output/destination.ts";
import { waitToRewrite } from "../output/update_table.ts";

/** A row that the job has taken on, and has not seen saved. */
export interface Reservation {
  /** Of its inputs and settings. A row that changes is booked afresh. */
  readonly stamp: string;
  /** What is set aside for it. */
  readonly mils: number;
  readonly frames: number;
  /** When the row was last saved or failed before this reservation. Anything later settles it. */
  readonly after: number;
  /** 0 until its message is surely in the queue. */
  readonly sentAt: number;
  /** Such a row is not queued again unless it changes. `matched` is a saved one with a new stamp. */
  readonly verdict?: "failed" | "matched";
}

const stored = z.object({
  total: z.number(),
  waiting: z.number(),
  reservedMils: z.number(),
  rows: z.array(z.tuple([
    z.string(),
    z.object({
      stamp: z.string(),
      mils: z.number(),
      frames: z.number(),
      after: z.number(),
      sentAt: z.number(),
      verdict: z.optional(z.enum(["failed", "matched"])),
    }),
  ])),
});

/** The job's own state: its money, and the rows under way. Only the holder of the lease writes it. */
export class QueueState {
  /** The rows in the source at the last tick. */
  total = 0;
  /** Those of them that it had no room for. */
  waiting = 0;
  /** All that the job has set aside, spent or not. */
  reservedMils = 0;
  rows = new Map<string, Reservation>();
  readonly #destination: Destination;
  readonly #key: string;
  #version: string | null = null;
  #writtenAt = 0;

  /** Reads the state of a destination, which is empty before the first tick. */
  static async read(destination: Destination): Promise<QueueState> {
    const state = new QueueState(destination);
    const found = await destination.store.get(state.#key);
    if (!found) return state;
    const { data } = z.safeParse(stored, parseJson(found.bytes));
    if (!data) {
      throw new StorageError(
        `Cannot read the job's state in ${describe(state.#key)}: it is damaged. ` +
          "Delete it to go on; the cap then counts from zero",
      );
    }
    state.#version = found.version;
    return Object.assign(state, data, { rows: new Map(data.rows) });
  }

  private constructor(destination: Destination) {
    this.#destination = destination;
    this.#key = `${destination.layout.work}/queue.json`;
  }

  /** The rows that are in the queue, or about to be. */
  get queued(): [string, Reservation][] {
    return [...this.rows].filter(([, { verdict }]) => !verdict);
  }

  /** Writes the state, unless someone else has. */
  async write(): Promise<void> {
    const { store } = this.#destination;
    await waitToRewrite(this.#writtenAt);
    const { total, waiting, reservedMils } = this;
    const json = JSON.stringify({ total, waiting, reservedMils, rows: [...this.rows] });
    if (!await store.put(this.#key, encodeText(json), { ifVersion: this.#version })) {
      throw new ConflictError(
        "Cannot queue rows: another tick has changed the job. The next one will go on",
      );
    }
    this.#writtenAt = Date.now();
    this.#version = (await store.get(this.#key, { range: { start: 0, end: 1 } }))?.version ?? null;
  }
}
