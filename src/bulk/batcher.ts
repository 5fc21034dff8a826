import { startTimer } from "../base/abort.ts";
import { Condition, type Deferred, deferred, Semaphore } from "../base/sync.ts";
import { BatchBuyer, type BatchShare } from "./batch_buyer.ts";
import type { RowToBuy } from "./check_row.ts";
import type { EngineQueue, Position } from "./engine_queue.ts";
import type { MeteredRun } from "./paid_attempts.ts";

/** Rows that can be bought in one request. */
interface Group {
  readonly batchKey: string;
  readonly rows: RowToBuy[];
  /** How many rows the run had started on when the group was opened. */
  readonly openedAt: number;
  readonly shares: Deferred<BatchShare[]>;
}

// A stream may give its next row only once it has seen the last one's record.
const SOURCE_PAUSE_MS = 500;

/**
 * Collects rows into groups, and sends the groups in the order in which they were opened. A group
 * that is not full waits until the run has looked far enough ahead, or until the source pauses or
 * ends. It takes more rows for as long as it has no slot at the engine.
 */
export class Batcher {
  readonly #size: number;
  /** How many later rows a group waits for. The run works on twice as many at once. */
  readonly #lookAhead: number;
  readonly #queue: EngineQueue;
  readonly #buyer: BatchBuyer;
  readonly #openGroups = new Map<string, Group>();
  readonly #turn = new Semaphore(1);
  readonly #changes = new Condition();
  #rowsSeen = 0;
  /** The groups that were opened at this count of rows, or earlier, wait no longer. */
  #flushedAt = 0;

  constructor(run: MeteredRun, queue: EngineQueue) {
    this.#size = run.batchSize;
    this.#lookAhead = run.concurrency * run.batchSize;
    this.#queue = queue;
    this.#buyer = new BatchBuyer(run);
  }

  /** Passes on the pages of a source, and sends the waiting groups when it pauses or ends. */
  async *watchSource<T>(pages: AsyncIterable<T>): AsyncGenerator<T> {
    let cancelTimer = (): void => {};
    try {
      for await (const page of pages) {
        cancelTimer();
        yield page;
        cancelTimer = startTimer(SOURCE_PAUSE_MS, () => this.#flush());
      }
    } finally {
      cancelTimer();
      this.#flush();
    }
  }

  /** Counts a row that has reached the front of the queue, whether or not it will be bought. */
  countRow(): void {
    this.#rowsSeen++;
    this.#changes.notify();
  }

  /** Adds the row at the front of the queue to a group. A row that was not sent has no share. */
  async buy(row: RowToBuy, position: Position): Promise<BatchShare | undefined> {
    const group = this.#openGroups.get(row.batchKey) ?? this.#open(row, position);
    const index = group.rows.push(row) - 1;
    if (group.rows.length === this.#size) this.#close(group);
    // This lets the next row come to the front. The group still takes its slot through the position
    // of its first row.
    position.leave();
    return (await group.shares.promise)[index];
  }

  #open({ batchKey }: RowToBuy, position: Position): Group {
    const group: Group = { batchKey, rows: [], openedAt: this.#rowsSeen, shares: deferred() };
    this.#openGroups.set(batchKey, group);
    this.#send(group, position).then(group.shares.resolve, group.shares.reject);
    return group;
  }

  #close(group: Group): void {
    if (this.#openGroups.get(group.batchKey) === group) this.#openGroups.delete(group.batchKey);
    this.#changes.notify();
  }

  async #send(group: Group, position: Position): Promise<BatchShare[]> {
    const endTurn = await this.#turn.acquire();
    while (!this.#isDue(group)) await this.#changes.changed();
    return await position.send(() => {
      this.#close(group);
      endTurn();
      return this.#buyer.buy(group.rows);
    });
  }

  #isDue({ rows, openedAt }: Group): boolean {
    return rows.length === this.#size || openedAt <= this.#flushedAt ||
      this.#rowsSeen - openedAt >= this.#lookAhead;
  }

  /** Makes every group due, once the rows that are still being read have joined theirs. */
  async #flush(): Promise<void> {
    const position = this.#queue.join();
    await position.reachedFront;
    this.#flushedAt = this.#rowsSeen;
    this.#changes.notify();
    position.leave();
  }
}
