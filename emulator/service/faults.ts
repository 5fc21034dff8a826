import { checkOptions, is } from "../../src/base/arguments.ts";

/**
 * A kind of request: `predict` is any POST that buys a video, `result` the GET after a 303,
 * `envelope` the GET of a rollout, and `download` that of its video.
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
  /** Its kind. */
  readonly route: Route;
  /** Such as `POST`. */
  readonly method: string;
  /** Without the query. */
  readonly path: string;
  /** With names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  /** When it came, in Unix milliseconds. */
  readonly at: number;
}

/** Something that goes wrong with some requests. */
export interface Fault {
  /** Which requests. Defaults to `predict`. */
  readonly route?: Route;
  /** How many of them go well first. Defaults to 0. */
  readonly skip?: number;
  /** How many it strikes. Defaults to 1; `Infinity` is allowed. */
  readonly times?: number;
  /** Answers with this status. A 500 after the debit is refunded, as an engine error is. */
  readonly status?: number;
  /** The `Retry-After` to send with the status: seconds, or a date. */
  readonly retryAfter?: number | string;
  /** Drops the connection. */
  readonly drop?: boolean;
  /** Never answers. */
  readonly hang?: boolean;
  /** Does the work, and charges for it, first. Defaults to `true` for `drop` and `hang`. */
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

/** The faults that are still to strike. */
export class FaultQueue {
  readonly #pending: { readonly fault: Fault; skip: number; times: number }[] = [];

  /** Adds a fault, after those that are waiting for the same route. */
  add(fault: Fault): void {
    checkOptions("inject a fault", fault, {
      route: is.oneOf(...ROUTES),
      skip: is.count,
      times: is.positive,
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
      afterDebit: is.boolean,
      redirects: is.count,
      truncate: is.boolean,
    });
    this.#pending.push({ fault, skip: fault.skip ?? 0, times: fault.times ?? 1 });
  }

  /** The fault for the next request of a route, if one is due. */
  take(route: Route): Fault | undefined {
    const next = this.#pending.find(({ fault, times }) =>
      (fault.route ?? "predict") === route && times > 0
    );
    if (!next || next.skip-- > 0) return undefined;
    next.times--;
    return next.fault;
  }

  /** Forgets them all. */
  clear(): void {
    this.#pending.length = 0;
  }
}
