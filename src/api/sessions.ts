import * as z from "zod/mini";
import { abortable } from "../base/abort.ts";
import { checkOptions, is } from "../base/arguments.ts";
import { ServerError } from "../base/errors.ts";
import type { CallOptions } from "../http/request.ts";
import { findConnector } from "../http/socket.ts";
import type { Transport } from "../http/transport.ts";
import type { Fit } from "../media/frame.ts";
import { CALL_RULES, callJson } from "./call.ts";
import { getCatalog, pickModel, requireActive } from "./catalog.ts";
import { type FrameInput, resolveFrame } from "./inputs.ts";
import { frameFile, samplingFields } from "./order.ts";
import { fields, text } from "./schema.ts";
import { LiveSession, type Session, SUBMIT_RULES, type SubmitOptions } from "./session.ts";

/** Options for `sessions.create`. */
export interface SessionOptions extends SubmitOptions, CallOptions {
  /** The model's slug. Defaults to the active model. */
  readonly model?: string;
  /** The camera image to start from. */
  readonly initialFrame: FrameInput;
  /** What to do with a frame of another size. */
  readonly fit?: Fit;
}

/** Interactive rollouts over a WebSocket. */
export interface Sessions {
  /** Starts a session. The engine takes an advance payment, so close it to settle the bill. */
  create(options: SessionOptions): Promise<Session>;
}

const ACTION = "start a session";
const START_REQUEST = { action: ACTION, method: "POST", target: "/v1/sessions" } as const;
const startReply = fields({ id: z.string(), state: text, wsUrl: text });

async function create(transport: Transport, options: SessionOptions): Promise<Session> {
  checkOptions(ACTION, options, {
    model: is.text,
    initialFrame: is.anything,
    fit: is.oneOf("crop"),
    ...SUBMIT_RULES,
    ...CALL_RULES,
  });
  const { signal, timeoutMs, fit } = options;
  // This throws if the runtime has no WebSocket, before the engine takes the advance payment.
  findConnector(transport);
  const model = pickModel(await getCatalog(transport, { signal, timeoutMs }), options.model);
  requireActive(model);
  const { resolution } = model.arch;
  const frame = await resolveFrame(options.initialFrame, { resolution, fit });
  signal?.throwIfAborted();

  const file = frameFile(frame, "initial_frame.png");
  const form = { initial_frame: file, model: model.slug, ...samplingFields(options) };
  // The signal must not abort this request: without its reply, the session could not be settled.
  const request = { ...START_REQUEST, form, timeoutMs, atMostOnce: true };
  const starting = callJson(transport, request, startReply)
    .then((reply) => new LiveSession(transport, { ...reply, model, timeoutMs }));
  return await awaitStart(transport, starting, signal);
}

/** Waits for a session to start. Closes the session if the caller aborts or the client closes. */
async function awaitStart(
  transport: Transport,
  starting: Promise<Session>,
  signal: AbortSignal | undefined,
): Promise<Session> {
  const closeOnceStarted = (): Promise<void> =>
    starting.then((session) => session.close(), () => {});
  const removeCloseTask = transport.beforeClose(closeOnceStarted);
  try {
    const session = await abortable(starting, signal);
    removeCloseTask();
    return session;
  } catch (error) {
    closeOnceStarted().then(removeCloseTask, () => {});
    if (error instanceof ServerError) {
      error.message += '. If an advance was taken, "dream transactions" shows it';
    }
    throw error;
  }
}

/** Makes `client.sessions`. */
export function createSessions(transport: Transport): Sessions {
  return { create: (options) => create(transport, options) };
}
