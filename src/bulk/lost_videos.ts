import { Semaphore } from "../base/sync.ts";

/**
 * Tells lost videos from a video host that answers 404 for everything. Rows whose videos are gone
 * are bought again one at a time. If even a new video is gone, the host is taken to be away until
 * any download succeeds, so such an outage costs one row.
 */
export class LostVideos {
  /** Whether a 404 from the video host is taken for an outage. */
  isHostAway = false;
  readonly #turn = new Semaphore(1);
  #rows = 0;

  /** Whether a row has the turn to be bought again. */
  get isTurnTaken(): boolean {
    return this.#rows > 0;
  }

  /** Waits for the turn. Resolves to the function that ends it. */
  async takeTurn(): Promise<() => void> {
    this.#rows++;
    const release = await this.#turn.acquire();
    return () => {
      this.#rows--;
      release();
    };
  }
}
