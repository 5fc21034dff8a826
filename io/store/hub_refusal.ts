// What a reply from the Hub that is not a success means.
import { decodeText, parseJson } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import type { Reply } from "../../src/http/exchange.ts";
import { retryAfterMs } from "../../src/http/retry.ts";
import { printable, redact, shorten } from "../../src/base/text.ts";

const UNITS_MS: Readonly<Record<string, number>> = {
  second: 1000,
  minute: 60_000,
  hour: 3_600_000,
};
const LOG_IN = 'Set HF_TOKEN or run "hf auth login"';
const CURES: Readonly<Record<string, string>> = {
  RepoNotFound: `Check its name. A private dataset needs a token that may read it. ${LOG_IN}`,
  RevisionNotFound: "Check the revision",
  GatedRepo: `Accept the dataset's terms on its page. ${LOG_IN}`,
  401: `The token is missing, wrong or expired. ${LOG_IN}`,
  403: "The token must be allowed to read this dataset, and for a sink to write to it",
  429: "Wait, and run it again",
};

/** The Hub's own word for a refusal, such as `EntryNotFound`. */
export function errorCodeOf({ headers }: Reply): string {
  return headers.get("x-error-code") ?? "";
}

/** The wait that a 429 asks for. The hourly quota on commits may name it only in the body. */
export function requestedWaitMs({ headers, body }: Reply): number | undefined {
  const quota = headers.get("ratelimit") ?? "";
  const reset = /\bt=(\d+)/.exec(quota);
  const resetMs = reset ? Number(reset[1]) * 1000 : undefined;
  const [, amount, unit] = /\b(?:in|after|wait) (?:[a-z]+ ){0,2}?(\d+|an?) (second|minute|hour)/
    .exec(decodeText(body).toLowerCase()) ?? [];
  const statedMs = unit ? (/\d/.test(amount) ? Number(amount) : 1) * UNITS_MS[unit] : undefined;
  // A header with requests to spare speaks of another quota than the one that ran out.
  return retryAfterMs(headers) ?? (/\br=0\b/.test(quota) ? resetMs : statedMs ?? resetMs);
}

/** The error for a refusal, with the Hub's reason and what to do about it. */
export function hubError(action: string, reply: Reply, token?: string): StorageError {
  const { status, headers, body } = reply;
  const { error, message } = Object(parseJson(body));
  const said = [error, message, headers.get("x-error-message")].find((s) => typeof s === "string");
  const reason = said ? `: ${printable(shorten(redact(said, [token]), 300))}` : "";
  const cure = [errorCodeOf(reply), String(status)].find((key) => Object.hasOwn(CURES, key));
  return new StorageError(
    `Cannot ${action}: the Hub answered ${status}${reason.replace(/\.$/, "")}` +
      (cure ? `. ${CURES[cure]}` : ""),
    { statusCode: status, requestId: headers.get("x-request-id") },
  );
}
