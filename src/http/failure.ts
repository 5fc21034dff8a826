// What a failed request to the engine or its video host means for money and for waiting.
import { decodeText, parseJson } from "../base/bytes.ts";
import { type ExchangeError, HostNotAllowedError, type Reply } from "./exchange.ts";
import { requestIdOf } from "./refusal.ts";
import type { Outcome } from "./request.ts";

// With these, a proxy lost track of a request that the engine may have run. 52x are Cloudflare's.
const REPLY_LOST = [502, 504, 520, 524];

/** Whether the platform that hosts the engine made a reply, and not the engine itself. */
function isFromHost({ body }: Reply): boolean {
  return decodeText(body).startsWith("modal-http:");
}

/** Whether the engine answered with a 500 of its own, which it refunds. */
function isEngineFailure({ reply }: ExchangeError): boolean {
  if (reply?.status !== 500 || isFromHost(reply)) return false;
  const { detail, title } = Object(parseJson(reply.body));
  return (requestIdOf(reply) ?? detail ?? title) !== undefined;
}

/** Whether the engine's answer never arrived, so that it may have done the work and charged it. */
export function isReplyLost(failure: ExchangeError): boolean {
  const { reply, status } = failure;
  if (failure instanceof HostNotAllowedError) return false;
  return !reply || REPLY_LOST.includes(status) || (status === 500 && !isEngineFailure(failure));
}

/** Whether a request that failed before any 303 may have been charged. */
export function outcomeOf(failure: ExchangeError): Outcome {
  return isReplyLost(failure) || failure.status === 408 ? "unknown" : "refused";
}

/** Whether the engine itself refused the request, or failed and refunded it. */
export function isUncharged(failure: ExchangeError): boolean {
  return [400, 402, 422].includes(failure.status) || isEngineFailure(failure);
}

/** Whether the server seems to be away or too busy, so that the request may succeed later. */
export function isServerAway(failure: ExchangeError): boolean {
  const { reply, status, isFinal } = failure;
  if (!reply) return !isFinal;
  // The host answers 404 for every path while the engine is stopped or being deployed.
  if (status === 404) return isFromHost(reply);
  return [408, 429].includes(status) || (status >= 500 && !isEngineFailure(failure));
}
