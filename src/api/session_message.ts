import { fromBase64 } from "../base/bytes.ts";
import { type DreamError, EngineError, InsufficientCreditsError } from "../base/errors.ts";
import { decodeImage } from "../media/image.ts";
import type { RgbFrame } from "../media/pixels.ts";
import { messageOf, printable, redact, shorten } from "../base/text.ts";
import { fields, maybeNumber, number, orEmpty, type Schema, text } from "./schema.ts";

/** A message from the engine in a session. Its `type` says which fields mean something. */
export interface SessionMessage {
  readonly type: string;
  readonly data: string;
  readonly framesStreamed: number;
  readonly framesStreamedTotal: number | null;
  readonly debitedMils: number;
  readonly balanceMils: number;
  readonly error: {
    readonly code: string;
    readonly message: string;
    readonly balanceMils: number;
    readonly requestedMils: number;
  };
}

/** A session's message on the wire. */
export const sessionMessage: Schema<SessionMessage> = fields({
  type: text,
  data: text,
  framesStreamed: number,
  framesStreamedTotal: maybeNumber,
  debitedMils: number,
  balanceMils: number,
  error: orEmpty(fields({ code: text, message: text, balanceMils: number, requestedMils: number })),
});

/** The picture in a `frame` message. */
export async function decodeFrame({ data }: SessionMessage): Promise<RgbFrame> {
  try {
    return await decodeImage(fromBase64(data));
  } catch (error) {
    throw new EngineError(`Cannot stream the session: a frame is broken (${messageOf(error)})`);
  }
}

/** The error for an `error` message. Its codes are not documented, so only money is told apart. */
export function sessionError({ error }: SessionMessage, apiKey: string | undefined): DreamError {
  const { code, message, balanceMils, requestedMils } = error;
  const said = printable(shorten(redact(`${code}: ${message}`, [apiKey]), 300));
  return /insufficient|credit/i.test(code)
    ? new InsufficientCreditsError(`Cannot stream the session: ${said}`, {
      balanceMils,
      requestedMils,
    })
    : new EngineError(`Cannot stream the session: ${said}`);
}
