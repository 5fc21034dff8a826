/** Thrown to answer a request with an error, in FastAPI's form. */
export class Refusal extends Error {
  readonly status: number;
  readonly detail: unknown;
  readonly #retryAfter: number | string | undefined;

  constructor(status: number, detail: unknown, retryAfter?: number | string) {
    super(typeof detail === "string" ? detail : JSON.stringify(detail));
    this.status = status;
    this.detail = detail;
    this.#retryAfter = retryAfter;
  }

  /** The reply. */
  toResponse(): Response {
    const headers = this.#retryAfter === undefined
      ? undefined
      : { "Retry-After": String(this.#retryAfter) };
    return Response.json({ detail: this.detail }, { status: this.status, headers });
  }
}

/** The 422 for one field of a request. */
export function invalid(field: string, msg: string): Refusal {
  return new Refusal(422, [{ loc: ["body", field], msg, type: "value_error" }]);
}
