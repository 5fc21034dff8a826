/** An error that is sent to the client as an HTTP reply, in FastAPI's format. */
export class HttpError extends Error {
  readonly status: number;
  readonly detail: unknown;
  readonly #retryAfter: number | string | undefined;

  constructor(status: number, detail: unknown, retryAfter?: number | string) {
    super(typeof detail === "string" ? detail : JSON.stringify(detail));
    this.status = status;
    this.detail = detail;
    this.#retryAfter = retryAfter;
  }

  /** Returns the reply to send. */
  toResponse(): Response {
    const headers = this.#retryAfter === undefined
      ? undefined
      : { "Retry-After": String(this.#retryAfter) };
    return Response.json({ detail: this.detail }, { status: this.status, headers });
  }
}

/** Returns the 422 error for one field of a request. */
export function invalidField(field: string, msg: string): HttpError {
  return new HttpError(422, [{ loc: ["body", field], msg, type: "value_error" }]);
}
