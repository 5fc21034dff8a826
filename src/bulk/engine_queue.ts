import { Semaphore } from "../base/sync.ts";

/** One row's place in an {@linkcode EngineQueue}. */
export interface Place {
  /** Resolves when every earlier row has been sent or has left the queue. */
  readonly isFirst: Promise<unknown>;
  /** Waits for a free slot and sends a request in it. After a failure, the row keeps its slot. */
  send<T>(request: () => Promise<T>): Promise<T>;
  /** Gives up the place and the slot. */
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
  join(): Place {
    const isFirst = this.#front.acquire();
    const leaveFront = (): void => void isFirst.then((release) => release());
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
    return { isFirst, send, leave };
  }
}
