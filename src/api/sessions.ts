import * as z from "zod/mini";
import { abortable } from "../base/abort.ts";
import { checkOptions, is } from "../base/arguments.ts";
import { ServerError } from "../base/errors.ts";
import type { Field } from "../http/form.ts";
import type { CallOptions } from "../http/request.ts";
import { dialer } from "../http/socket.ts";
import type { Transport } from "../http/transport.ts";
import type { Fit } from "../media/frame.ts";
import { CALL_RULES, callJson } from "./call.ts";
import { getCatalog, pickModel, requireActive } from "./catalog.ts";
import { type FrameInput, resolveFrame } from "./inputs.ts";
import { frameField, samplingFields } from "./order.ts";
import { fields, text } from "./schema.ts";
import {
  LiveSession,
  type Session,
  SESSION_SAMPLING_RULES,
  type SubmitOptions,
} from "./session.ts";

/** Options for `sessions.create`. */
export interface SessionOptions extends SubmitOptions, CallOptions {
  /** The model's slug. Defaults to the active model. */
  readonly model?: string;
  /** The camera's picture to start from. */
  readonly initialFrame: FrameInput;
  /** What to do with a frame of another size. */
  readonly fit?: Fit;
}

/** Interactive rollouts over a WebSocket. */
export interface Sessions {
  /** Starts a session, for which the engine takes an advance. Close it to settle the bill. */
  create(options: SessionOptions): Promise<Session>;
}

const ACTION = "start a session";
const opened = fields({ id: z.string(), state: text, wsUrl: text });

async function create(transport: Transport, options: SessionOptions): Promise<Session> {
  checkOptions(ACTION, options, {
    model: is.text,
    initialFrame: is.anything,
    fit: is.oneOf("crop"),
    ...SESSION_SAMPLING_RULES,
    ...CALL_RULES,
  });
  const { signal, timeoutMs, fit } = options;
  // A runtime with no WebSocket must be refused before the advance is taken.
  dialer(transport);
  const model = pickModel(await getCatalog(transport, { signal, timeoutMs }), options.model);
  requireActive(model);
  const frame = await resolveFrame(options.initialFrame, {
    resolution: model.arch.resolution,
    fit,
  });
  signal?.throwIfAborted();

  const form: Field[] = [
    frameField("initial_frame", frame, "initial_frame.png"),
    ["model", model.slug],
    ...samplingFields(options),
  ];
  // The request is not given the signal: only its reply names the session that must be settled.
  const request = { action: ACTION, target: "/v1/sessions", form, timeoutMs, atMostOnce: true };
  const starting = callJson(transport, { ...request, method: "POST" }, opened)
    .then((told) => new LiveSession(transport, { ...told, model, timeoutMs }));
  const abandon = (): Promise<void> => starting.then((session) => session.close(), () => {});
  const forget = transport.beforeClose(abandon);
  try {
    const session = await abortable(starting, signal);
    forget();
    return session;
  } catch (error) {
    abandon().then(forget, () => {});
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
