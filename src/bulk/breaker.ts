import { type DreamError, ValidationError } from "../base/errors.ts";
import { LOCAL_ERRORS } from "../rows/row_error.ts";

/** A circuit breaker: it notices when the server fails row after row in the same way. */
export class Breaker {
  /** How many equal failures in a row trip it. */
  readonly threshold: number;
  #kind = "";
  #streak = 0;
  #hasSucceeded = false;

  constructor(concurrency: number) {
    // The threshold is above the number of rows in flight, so one short failure does not trip it.
    this.threshold = Math.max(10, 2 * concurrency);
  }

  /** Notes a row that went well. */
  succeed(): void {
    this.#hasSucceeded = true;
    this.#streak = 0;
  }

  /** Notes a failed row, and returns whether the run should stop. */
  trips(error: DreamError): boolean {
    if (LOCAL_ERRORS.some((Class) => error instanceof Class) && !error.isTransient) return false;
    // Once the server has accepted one row, a refusal is about that row and not the whole run.
    if (error instanceof ValidationError && this.#hasSucceeded) return false;
    const kind = `${error.name} ${error.statusCode}`;
    this.#streak = kind === this.#kind ? this.#streak + 1 : 1;
    this.#kind = kind;
    return this.#streak >= this.threshold;
  }
}
