import { Semaphore } from "../base/sync.ts";

/** One row's position in an {@linkcode EngineQueue}. */
export interface Position {
  /** Resolves when every earlier row has been sent or has left the queue. */
  readonly reachedFront: Promise<unknown>;
  /** Waits for a free slot and sends a request in it. After a failure, the row keeps its slot. */
  send<T>(request: () => Promise<T>): Promise<T>;
  /** Gives up the position and the slot. */
  leave(): void;
}

/**
 * Limits how many requests are at the engine, and sends rows in the order in which they joined.
 * Rows are read side by side, so without this order a limit or a cap would buy arbitrary ones.
 */
export class EngineQueue {
  readonly #front = new Semaphore(1);
  readonly #slots: Semaphore;

  constructor(concurrency: number) {
    this.#slots = new Semaphore(concurrency);
  }

  /** Adds a row at the end of the queue. */
  join(): Position {
    const reachedFront = this.#front.acquire();
    const leaveFront = (): void => void reachedFront.then((release) => release());
    let leaveSlot = (): void => {};
    const send = async <T>(request: () => Promise<T>): Promise<T> => {
      leaveSlot = await this.#slots.acquire();
      leaveFront();
      const reply = await request();
      leaveSlot();
      return reply;
    };
    function leave(): void {
      leaveSlot();
      leaveFront();
    }
    return { reachedFront, send, leave };
  }
}
