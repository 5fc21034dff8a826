import { sleep } from "../base/abort.ts";
import type { Config } from "./config.ts";
import { InputValidationError } from "../base/errors.ts";
import { runtimeName } from "../base/host.ts";
import { VERSION } from "../base/version.ts";
import { Call } from "./call.ts";
import type { Reply } from "./exchange.ts";
import type { ApiRequest } from "./request.ts";

/** What the requests of one client share: its settings, its pause and its closing. */
export class Transport {
  /** Whether the server has `/v1/rollouts`. It is `undefined` until a reply has shown that. */
  hasRolloutsRoute: boolean | undefined;
  readonly #config: Config;
  readonly #closing = new AbortController();
  readonly #chores = new Set<() => Promise<unknown>>();
  #pausedUntil = 0;

  constructor(config: Config) {
    this.#config = config;
  }

  /** The client's settings. They are behind a getter so that printing a client shows no key. */
  get config(): Config {
    return this.#config;
  }

  /** Aborts when the client is closed. */
  get closeSignal(): AbortSignal {
    return this.#closing.signal;
  }

  /** How much longer the server has asked this client to wait. */
  get pauseMs(): number {
    return Math.max(0, this.#pausedUntil - Date.now());
  }

  /** Sends a request, through redirects and retries, and resolves to a 2xx reply. */
  async send(request: ApiRequest): Promise<Reply> {
    if (this.closeSignal.aborted && !request.isPaidFor) {
      throw new InputValidationError(
        `Cannot ${request.action}: the client is closed. Create a new one`,
      );
    }
    return await new Call(this, request).run();
  }

  /** The headers for a URL. Only the API's own origin is sent the key. */
  headers(isApi: boolean): Record<string, string> {
    const { apiKey } = this.#config;
    return {
      "User-Agent": `dream-engine-ts/${VERSION} ${runtimeName()}`,
      ...(isApi && apiKey && { Authorization: `Bearer ${apiKey}` }),
    };
  }

  /** Holds back every request to the API for a while. */
  pause(delayMs: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, Date.now() + delayMs);
  }

  /** Waits for the pause to end, if there is one. */
  async resumed(...signals: readonly (AbortSignal | undefined)[]): Promise<void> {
    while (this.pauseMs > 0) await sleep(this.pauseMs, ...signals);
  }

  /** Adds something that `close()` must do. Returns a function that takes it back. */
  beforeClose(chore: () => Promise<unknown>): () => void {
    this.#chores.add(chore);
    return () => this.#chores.delete(chore);
  }

  /** Refuses new requests, and does every chore even if one fails. */
  async close(): Promise<void> {
    this.#closing.abort();
    const outcomes = await Promise.allSettled([...this.#chores].map((chore) => chore()));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}
