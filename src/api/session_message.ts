import * as z from "zod/mini";
import { fromBase64, parseJson } from "../base/bytes.ts";
import { EngineError, InsufficientCreditsError, ServerError } from "../base/errors.ts";
import { messageOf, printable, redact, shorten } from "../base/text.ts";
import { decodeImage } from "../media/image.ts";
import type { RgbFrame } from "../media/pixels.ts";
import { fields, maybeNumber, number, orEmpty, text } from "./schema.ts";

const sessionMessage = fields({
  type: text,
  data: text,
  framesStreamed: number,
  framesStreamedTotal: maybeNumber,
  debitedMils: number,
  balanceMils: number,
  error: orEmpty(fields({ code: text, message: text, balanceMils: number, requestedMils: number })),
});

/** A message from the engine in a session. Its `type` decides which other fields are set. */
export type SessionMessage = z.output<typeof sessionMessage>;

/** Parses a message. Throws if it is not JSON, or if it reports an error. */
export function readMessage(json: string, apiKey: string | undefined): SessionMessage {
  const { data } = z.safeParse(sessionMessage, parseJson(json));
  if (!data) throw new ServerError("Cannot stream the session: a message is not JSON");
  if (data.type !== "error") return data;

  const { code, message, ...amounts } = data.error;
  const reason = printable(shorten(redact(`${code}: ${message}`, [apiKey]), 300));
  const problem = `Cannot stream the session: ${reason}`;
  // The error codes are not documented, so only a lack of credits gets a class of its own.
  if (/insufficient|credit/i.test(code)) throw new InsufficientCreditsError(problem, amounts);
  throw new EngineError(problem);
}

/** Decodes the image in a `frame` message. */
export async function decodeFrame({ data }: SessionMessage): Promise<RgbFrame> {
  try {
    return await decodeImage(fromBase64(data));
  } catch (error) {
    throw new EngineError(`Cannot stream the session: a frame is broken (${messageOf(error)})`);
  }
}
