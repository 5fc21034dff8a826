import { checkOptions, is } from "../../src/base/arguments.ts";

/**
 * A kind of request. `predict` is any POST that buys a video. `result` is the GET after a 303.
 * `envelope` is the GET of a rollout's JSON, and `download` is the GET of its video.
 */
export type Route =
  | "predict"
  | "result"
  | "envelope"
  | "download"
  | "catalog"
  | "billing"
  | "session"
  | "other";

/** A request as the emulator saw it. */
export interface SeenRequest {
  /** The kind of request. */
  readonly route: Route;
  /** The HTTP method, such as `POST`. */
  readonly method: string;
  /** The URL's path, without the query. */
  readonly path: string;
  /** The request's headers, with names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  /** The time of arrival, in Unix milliseconds. */
  readonly at: number;
}

/** A failure to inject into some requests. */
export interface Fault {
  /** The kind of request that the fault applies to. Defaults to `predict`. */
  readonly route?: Route;
  /** The number of such requests that are answered normally first. Defaults to 0. */
  readonly skip?: number;
  /** The number of requests that the fault applies to. Defaults to 1. `Infinity` is allowed. */
  readonly times?: number;
  /** Applies to every such request for this long, counted from the first. It replaces `times`. */
  readonly forMs?: number;
  /** Answers with this status. A 500 after the debit is refunded, as an engine error is. */
  readonly status?: number;
  /** The `Retry-After` to send with the status: seconds, or a date. */
  readonly retryAfter?: number | string;
  /** Drops the connection. */
  readonly drop?: boolean;
  /** Never answers. */
  readonly hang?: boolean;
  /** Answers with the host's plain-text 500, as when it stops a container. Nothing is refunded. */
  readonly preempt?: boolean;
  /**
   * Does the work and charges for it before failing. Defaults to `true` for `drop`, `hang` and
   * `preempt`.
   */
  readonly afterDebit?: boolean;
  /** Answers 303 this many times before the result. */
  readonly redirects?: number;
  /** Answers 200 with only the first half of the body. */
  readonly truncate?: boolean;
}

const ROUTES: readonly Route[] = [
  "predict",
  "result",
  "envelope",
  "download",
  "catalog",
  "billing",
  "session",
  "other",
];

interface PendingFault {
  readonly fault: Fault;
  skip: number;
  times: number;
  endsAt?: number;
}

/** The faults that have not been applied yet. */
export class FaultQueue {
  readonly #pending: PendingFault[] = [];

  /** Adds a fault, after those that are waiting for the same route. */
  add(fault: Fault): void {
    checkOptions("inject a fault", fault, {
      route: is.oneOf(...ROUTES),
      skip: is.count,
      times: is.positive,
      forMs: is.positive,
      status: {
        expected: "an HTTP status from 400 to 599",
        accepts: (status) => is.integer.accepts(status) && /^[45]\d\d$/.test(String(status)),
      },
      retryAfter: {
        expected: "seconds or a date",
        accepts: (v) => is.nonNegative.accepts(v) || is.text.accepts(v),
      },
      drop: is.boolean,
      hang: is.boolean,
      preempt: is.boolean,
      afterDebit: is.boolean,
      redirects: is.count,
      truncate: is.boolean,
    });
    const { skip = 0, times = 1, forMs } = fault;
    this.#pending.push({ fault, skip, times: forMs ? Infinity : times });
  }

  /** Counts a request to a route, and returns the fault to apply to it, if one is due. */
  take(route: Route): Fault | undefined {
    const next = this.#pending.find(({ fault, times, endsAt = Infinity }) =>
      (fault.route ?? "predict") === route && times > 0 && Date.now() < endsAt
    );
    if (!next || next.skip-- > 0) return undefined;
    next.times--;
    next.endsAt ??= Date.now() + (next.fault.forMs ?? Infinity);
    return next.fault;
  }

  /** Removes all faults. */
  clear(): void {
    this.#pending.length = 0;
  }
}
