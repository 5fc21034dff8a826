import { decodeText, parseJson } from "../base/bytes.ts";
import {
  AuthError,
  type DreamError,
  InsufficientCreditsError,
  RateLimitError,
  ServerError,
  ValidationError,
} from "../base/errors.ts";
import { permissionAdvice } from "../base/host.ts";
import { formatUsd, toUsd } from "../base/money.ts";
import { printable, redact, shorten } from "../base/text.ts";
import type { Reply } from "./exchange.ts";
import { retryAfterMs } from "./retry.ts";

type Json = Record<string, unknown>;

/** The engine's id for a request, from the headers of its reply. */
export function requestIdOf(reply: Reply): string | null {
  return reply.headers.get("x-dreamengine-request-id");
}

/** Turns a reply that is not a success into the error for its status. */
export function refusalError(action: string, reply: Reply, apiKey?: string): DreamError {
  const { status } = reply;
  const body = redact(decodeText(reply.body), [apiKey]);
  const json: Json = Object(parseJson(reply.body));
  const detail = json.detail ?? json.title ?? json.error ?? json.message ?? withoutMarkup(body);
  const reason = printable(shorten(redact(detailText(detail), [apiKey]), 300)).replace(/\.$/, "");
  const message = `Cannot ${action}: HTTP ${status}${reason && `: ${reason}`}`;
  const options = { statusCode: status, requestId: requestIdOf(reply), body };
  const waitMs = retryAfterMs(reply.headers);
  const wait = waitMs === undefined ? "" : `. The server asks to wait ${waitMs / 1000} s`;

  if (status === 401 || status === 403) {
    const places = 'DREAM_API_KEY or the "apiKey" option';
    const advice = apiKey
      ? `Check the key in ${places}`
      : `No key was sent: ${permissionAdvice("DREAM_API_KEY") ?? `set ${places}`}`;
    return new AuthError(`${message}. ${advice}`, options);
  }
  if (status === 402) {
    const balanceMils = readMils(Object(detail), "balance");
    const requestedMils = readMils(Object(detail), "requested");
    const shortfall = balanceMils === undefined || requestedMils === undefined
      ? message
      : `Cannot ${action}: it costs ${formatUsd(toUsd(requestedMils))} ` +
        `and the balance is ${formatUsd(toUsd(balanceMils))}`;
    return new InsufficientCreditsError(
      `${shortfall}. Top up with "dream topup 25" or client.billing.topup({ amountUsd: 25 })`,
      { ...options, balanceMils, requestedMils },
    );
  }
  if (status === 429) {
    return new RateLimitError(message + wait, { ...options, retryAfterMs: waitMs });
  }
  if (status >= 400 && status < 500) return new ValidationError(message, options);
  return new ServerError(message + wait, options);
}

/** Reads an amount in mils. Older servers send only cents. */
function readMils(detail: Json, name: string): number | undefined {
  const exact = detail[`${name}_mils`];
  const cents = detail[`${name}_cents`];
  if (typeof exact === "number") return exact;
  return typeof cents === "number" ? cents * 100 : undefined;
}

/**
 * Turns an error's detail into text. It is a string, FastAPI's `{ loc, msg }` list, or an object.
 */
function detailText(detail: unknown): string {
  if (typeof detail === "string") return detail;
  if (Array.isArray(detail)) return detail.map(detailText).join("; ");
  const { loc, msg, message }: Json = Object(detail);
  if (typeof msg === "string") return Array.isArray(loc) ? `${loc.join(".")}: ${msg}` : msg;
  return typeof message === "string" ? message : JSON.stringify(detail);
}

function withoutMarkup(body: string): string {
  const title = /<title>([^<]*)/i.exec(body)?.[1];
  return (title ?? body.replace(/<[^<>]*>/g, " ")).replace(/\s+/g, " ").trim();
}
