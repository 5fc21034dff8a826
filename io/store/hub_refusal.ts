// Interprets the Hub's error replies.
import { decodeText, parseJson } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { permissionAdvice } from "../../src/base/host.ts";
import { printable, redact, shorten } from "../../src/base/text.ts";
import type { Reply } from "../../src/http/exchange.ts";
import { retryAfterMs } from "../../src/http/retry.ts";

const UNITS_MS: Readonly<Record<string, number>> = {
  second: 1000,
  minute: 60_000,
  hour: 3_600_000,
};
const LOG_IN = 'Set HF_TOKEN or run "hf auth login"';
const ADVICE: Readonly<Record<string, string>> = {
  RepoNotFound: `Check its name. A private dataset needs a token that may read it. ${LOG_IN}`,
  RevisionNotFound: "Check the revision",
  GatedRepo: `Accept the dataset's terms on its page. ${LOG_IN}`,
  401: `The token is missing, wrong or expired. ${LOG_IN}`,
  403: "The token must be allowed to read this dataset, and for a sink to write to it",
  429: "Wait, and run it again",
};

/** Returns the Hub's code for an error, such as `EntryNotFound`. */
export function errorCodeOf({ headers }: Reply): string {
  return headers.get("x-error-code") ?? "";
}

/** Returns the wait that a 429 asks for. The hourly commit quota may state it only in the body. */
export function requestedWaitMs({ headers, body }: Reply): number | undefined {
  const quota = headers.get("ratelimit") ?? "";
  const reset = /\bt=(\d+)/.exec(quota);
  const resetMs = reset ? Number(reset[1]) * 1000 : undefined;
  const [, amount, unit] = /\b(?:in|after|wait) (?:[a-z]+ ){0,2}?(\d+|an?) (second|minute|hour)/
    .exec(decodeText(body).toLowerCase()) ?? [];
  const statedMs = unit ? (/\d/.test(amount) ? Number(amount) : 1) * UNITS_MS[unit] : undefined;
  // If the header says that requests remain, it describes a different quota from the exhausted one.
  return retryAfterMs(headers) ?? (/\br=0\b/.test(quota) ? resetMs : statedMs ?? resetMs);
}

/** Makes the error for a failed reply, with the Hub's reason and what to do about it. */
export function hubError(
  request: { readonly action: string; readonly advice?: Readonly<Record<number, string>> },
  reply: Reply,
  token?: string,
): StorageError {
  const { status, headers, body } = reply;
  const { error, message } = Object(parseJson(body));
  const candidates = [error, message, headers.get("x-error-message")];
  const hubMessage = candidates.find((text) => typeof text === "string");
  const reason = hubMessage ? `: ${printable(shorten(redact(hubMessage, [token]), 300))}` : "";
  const advice: typeof ADVICE = { ...ADVICE, ...request.advice };
  const adviceKey = [errorCodeOf(reply), String(status)].find((key) => Object.hasOwn(advice, key));
  const sentences = [
    `Cannot ${request.action}: the Hub answered ${status}${reason.replace(/\.$/, "")}`,
    adviceKey && advice[adviceKey],
    !token && [401, 403, 404].includes(status) && permissionAdvice("HF_TOKEN"),
  ];
  return new StorageError(sentences.filter(Boolean).join(". "), {
    statusCode: status,
    requestId: headers.get("x-request-id"),
  });
}
