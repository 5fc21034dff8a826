import type { Reply } from "./exchange.ts";
import type { Field } from "./form.ts";

/** What became of the money for one attempt. */
export type Outcome = "accepted" | "refused" | "unknown";

/** Accounts for each attempt of a request that costs money. */
export interface Meter {
  /** Ends the waits of a request for which nothing can have been charged yet. */
  readonly stopSignal: AbortSignal;
  /** Sets the price aside before an attempt, and gives the function that settles it. */
  reserve(stopSignal?: AbortSignal): Promise<(outcome: Outcome) => void>;
}

/** Options that every call takes. */
export interface CallOptions {
  /** Aborts the call, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Overrides the client's `timeoutMs`. */
  readonly timeoutMs?: number;
}

/** A request for the transport to see through. */
export interface ApiRequest extends CallOptions {
  /** Completes "Cannot ..." in error messages. */
  readonly action: string;
  /** A path under the base URL, or a signed URL, which is sent no key. */
  readonly target: string | URL;
  readonly method?: "POST" | "DELETE";
  readonly form?: readonly Field[];
  readonly json?: unknown;
  readonly idempotencyKey?: string;
  readonly maxBytes?: number;
  /** Tells a success that was cut short, which is then treated as a lost reply. */
  readonly isWhole?: (reply: Reply) => boolean;
  readonly meter?: Meter;
  /** Do not send it again once it may have taken effect. */
  readonly atMostOnce?: boolean;
  /** The request fetches or settles something paid for, so a closed client still sends it. */
  readonly isPaidFor?: boolean;
  /** Ends a wait that the server asked for, but lets a request that was sent finish. */
  readonly waitSignal?: AbortSignal;
}
