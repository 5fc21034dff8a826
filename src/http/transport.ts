import { sleep } from "../base/abort.ts";
import type { Config } from "./config.ts";
import { InputValidationError } from "../base/errors.ts";
import { runtimeName } from "../base/host.ts";
import { VERSION } from "../base/version.ts";
import { Call } from "./call.ts";
import type { Reply } from "./exchange.ts";
import type { ApiRequest } from "./request.ts";

/** Sends the requests of one client, and holds the settings and the state that they share. */
export class Transport {
  /** Whether the server has `/v1/rollouts`. It is `undefined` until a reply has shown that. */
  hasRolloutsRoute: boolean | undefined;
  readonly #config: Config;
  readonly #closing = new AbortController();
  /** Aborts when the client is closed. */
  readonly closeSignal: AbortSignal = this.#closing.signal;
  readonly #closeTasks = new Set<() => Promise<unknown>>();
  #pausedUntil = 0;

  constructor(config: Config) {
    this.#config = config;
  }

  /** The client's settings. They are behind a getter so that printing a client shows no key. */
  get config(): Config {
    return this.#config;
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

  /** Returns the headers of a request. The API key is sent only to the API's own origin. */
  headers(isApi: boolean): Record<string, string> {
    const { apiKey } = this.#config;
    return {
      "User-Agent": `dream-engine-ts/${VERSION} ${runtimeName()}`,
      ...(isApi && apiKey && { Authorization: `Bearer ${apiKey}` }),
    };
  }

  /** Delays every request to the API until `delayMs` has passed. */
  pause(delayMs: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, Date.now() + delayMs);
  }

  /** Waits for the pause to end, if there is one. */
  async resumed(...signals: readonly (AbortSignal | undefined)[]): Promise<void> {
    while (this.pauseMs > 0) await sleep(this.pauseMs, ...signals);
  }

  /** Adds a task for `close()` to run. Returns a function that removes the task. */
  beforeClose(task: () => Promise<unknown>): () => void {
    this.#closeTasks.add(task);
    return () => this.#closeTasks.delete(task);
  }

  /** Refuses new requests, and runs every task from `beforeClose()` even if one of them fails. */
  async close(): Promise<void> {
    this.#closing.abort();
    const outcomes = await Promise.allSettled([...this.#closeTasks].map((task) => task()));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}
