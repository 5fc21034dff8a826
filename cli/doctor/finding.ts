/** What one check of `dream doctor` found. */
export interface Finding {
  /** The name of the check. */
  readonly check: string;
  readonly status: "ok" | "failed" | "skipped";
  /** What was seen. */
  readonly detail: string;
  /** For a failed check, the promise that is weaker on this server. */
  readonly weakens?: string;
  /** For a failed check, what to do. */
  readonly advice?: string;
}

/** What a failed check means. */
export type Consequence = Required<Pick<Finding, "weakens" | "advice">>;

/** Makes the finding of a check that passed. */
export function passed(check: string, detail: string): Finding {
  return { check, status: "ok", detail };
}

/** Makes the finding of a check that failed. */
export function failed(check: string, detail: string, consequence: Consequence): Finding {
  return { check, status: "failed", detail, ...consequence };
}

/** Makes the finding of a check that could not be made. */
export function skipped(check: string, detail: string): Finding {
  return { check, status: "skipped", detail };
}
