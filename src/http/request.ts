import type { DreamError } from "../base/errors.ts";
import type { Reply } from "./exchange.ts";
import type { Form } from "./form.ts";

/** Whether one attempt was charged (`accepted`), was not (`refused`), or may have been. */
export type Outcome = "accepted" | "refused" | "unknown";

/** Records the outcome of an attempt, with its error if it was sent and failed. */
export type Settle = (outcome: Outcome, error?: DreamError) => void;

/** Decides when a paid request may be sent, and keeps count of the money for each attempt. */
export interface Meter {
  /** Stops a request that is waiting, as long as it cannot have been charged yet. */
  readonly buyingSignal: AbortSignal;
  /** Waits until an attempt may be sent, and reserves its price. */
  reserve(buyingSignal?: AbortSignal): Promise<Settle>;
  /**
   * Called when the last attempt has failed with a transient error, and with that attempt's
   * outcome. It waits for the engine, and resolves to whether the request should start its attempts
   * afresh.
   */
  waitOut(error: DreamError, outcome: Outcome, buyingSignal?: AbortSignal): Promise<boolean>;
}

/** Options that every call takes. */
export interface CallOptions {
  /** Aborts the call, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Overrides the client's `timeoutMs`. */
  readonly timeoutMs?: number;
}

/** A request to the engine or to its video host. */
export interface ApiRequest extends CallOptions {
  /** What the request does, as the words that follow "Cannot" in an error message. */
  readonly action: string;
  /** A path under the base URL, or a signed URL. The API key is not sent to a signed URL. */
  readonly target: string | URL;
  readonly method?: "POST" | "DELETE";
  readonly form?: Form;
  readonly json?: unknown;
  readonly idempotencyKey?: string;
  readonly maxBytes?: number;
  /** Checks that a 2xx reply is complete. One that is cut short is treated as a lost reply. */
  readonly isWhole?: (reply: Reply) => boolean;
  readonly meter?: Meter;
  /**
   * The caller waits for a server that is away, so a 5xx that asks for a long wait fails at once.
   */
  readonly waitsOutOutages?: boolean;
  /** The request only tests whether the server answers, so it is sent once. */
  readonly isProbe?: boolean;
  /** Prevents a retry if an earlier attempt may have taken effect. */
  readonly atMostOnce?: boolean;
  /**
   * Whether it fetches or settles something already paid for. A closed client still sends those.
   */
  readonly isPaidFor?: boolean;
  /** Ends a wait that the server asked for, but lets a request that was sent finish. */
  readonly waitSignal?: AbortSignal;
}
