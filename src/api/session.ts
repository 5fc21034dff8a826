import * as z from "zod/mini";
import { onAbort } from "../base/abort.ts";
import { checkOptions, is } from "../base/arguments.ts";
import { parseJson } from "../base/bytes.ts";
import { DreamError, InputValidationError, ServerError } from "../base/errors.ts";
import { Socket } from "../http/socket.ts";
import type { Transport } from "../http/transport.ts";
import { warn } from "../base/log.ts";
import { decodeNpy } from "../media/npy.ts";
import type { RgbFrame } from "../media/pixels.ts";
import { streamFrom } from "../base/streams.ts";
import { lazy, Semaphore } from "../base/sync.ts";
import { describe, messageOf } from "../base/text.ts";
import { segment } from "./call.ts";
import { type ActionsInput, resolveActions } from "./inputs.ts";
import type { ModelSpec } from "./model_spec.ts";
import { SAMPLING_RULES } from "./order.ts";
import {
  decodeFrame,
  sessionError,
  type SessionMessage,
  sessionMessage,
} from "./session_message.ts";

/** Options for `session.submitActions`. */
export interface SubmitOptions {
  /** Seeds the diffusion noise. */
  readonly seed?: number;
  /** Diffusion steps. Defaults to the model's own. */
  readonly numSteps?: number;
  /** Aborts the call, and closes the session. */
  readonly signal?: AbortSignal;
}

/** The engine's running account of a session. */
export interface SessionBilling {
  /** The frames sent so far. */
  readonly framesStreamed: number;
  /** What has been charged, in mils. */
  readonly debitedMils: number;
  /** The balance, in mils. */
  readonly balanceMils: number;
}

/** A rollout that goes on from its last frame each time that it is given actions. */
export interface Session extends AsyncDisposable {
  /** The engine's id for it. */
  readonly id: string;
  /** The model's slug. */
  readonly model: string;
  /** The engine's word for its state when it started, or `closed`. */
  readonly state: string;
  /** Whether it has been closed. */
  readonly closed: boolean;
  /** The frames that the engine has sent in all. */
  readonly framesStreamed: number;
  /** The engine's latest account, once it has sent one. */
  readonly billing: SessionBilling | null;
  /**
   * Streams the frames for some actions; the engine echoes the initial frame first. Nothing is
   * sent until the stream is read, and streams take turns. Once the actions are sent, cancelling
   * the stream, or any failure, closes the session.
   */
  submitActions(actions: ActionsInput, options?: SubmitOptions): ReadableStream<RgbFrame>;
  /** Settles the bill, which refunds the unused advance. If it rejects, it can be called again. */
  close(): Promise<void>;
}

/** The rules for the settings that a session takes. */
export const SESSION_SAMPLING_RULES = {
  seed: SAMPLING_RULES.seed,
  numSteps: SAMPLING_RULES.numSteps,
} as const;

/** What is known of a session when it starts. */
export interface SessionStart {
  readonly id: string;
  readonly state: string;
  readonly wsUrl: string;
  readonly model: ModelSpec;
  readonly timeoutMs?: number;
}

/** The {@linkcode Session} behind `sessions.create`. */
export class LiveSession implements Session {
  readonly id: string;
  readonly model: string;
  state: string;
  closed = false;
  framesStreamed = 0;
  billing: SessionBilling | null = null;

  readonly #transport: Transport;
  readonly #start: SessionStart;
  readonly #turns = new Semaphore(1);
  readonly #forget: () => void;
  #socket: Socket | undefined;

  constructor(transport: Transport, start: SessionStart) {
    this.id = start.id;
    this.model = start.model.slug;
    this.state = start.state;
    this.#transport = transport;
    this.#start = start;
    this.#forget = transport.beforeClose(() => this.close());
  }

  submitActions(actions: ActionsInput, options: SubmitOptions = {}): ReadableStream<RgbFrame> {
    checkOptions("submit actions", options, { ...SESSION_SAMPLING_RULES, signal: is.signal });
    return streamFrom((signal) => this.#submit(actions, options, signal), options);
  }

  async *#submit(
    input: ActionsInput,
    { seed, numSteps }: SubmitOptions,
    signal: AbortSignal,
  ): AsyncGenerator<RgbFrame> {
    const { data, shape: [rows, columns] } = decodeNpy(
      (await resolveActions(input, this.#start.model.arch)).bytes,
    );
    const actions = Array.from({ length: rows }, (_, row) => [
      ...data.subarray(row * columns, (row + 1) * columns),
    ]);
    const endTurn = await this.#turns.acquire();
    // An abort settles the bill even while nobody is reading.
    const unwatch = onAbort(signal, () => this.#abandon());
    let isComplete = false;
    try {
      signal.throwIfAborted();
      if (this.closed) {
        throw new InputValidationError(
          "Cannot submit actions: the session is closed. Start another",
        );
      }
      const socket = this.#socket ?? await this.#connect(signal);
      socket.send({ type: "submit_actions", actions, num_steps: numSteps, seed });
      for (;;) {
        const message = await this.#receive(socket, signal);
        if (message.type === "frame") yield await decodeFrame(message);
        if (message.type !== "rollout_complete") continue;
        this.framesStreamed = message.framesStreamedTotal ?? this.framesStreamed;
        isComplete = true;
        return;
      }
    } finally {
      unwatch();
      // The frames still to come could not be told from those of the next actions.
      if (!isComplete) await this.#abandon();
      endTurn();
    }
  }

  async #connect(signal: AbortSignal): Promise<Socket> {
    const { baseUrl } = this.#transport.config;
    const url = new URL(this.#start.wsUrl || `${baseUrl}${this.#path}/stream`, baseUrl);
    // A server behind a proxy may say `ws:`, which would send the key in the clear.
    const isSecure = baseUrl.startsWith("https:") || /^(wss|https):$/.test(url.protocol);
    const socket = this.#socket = new Socket(
      this.#transport,
      url.href.replace(/^\w+:/, isSecure ? "wss:" : "ws:"),
    );
    while ((await this.#receive(socket, signal)).type !== "session_started");
    return socket;
  }

  async #receive(socket: Socket, signal: AbortSignal): Promise<SessionMessage> {
    const { timeoutMs = this.#transport.config.timeoutMs } = this.#start;
    const parsed = z.safeParse(sessionMessage, parseJson(await socket.receive(timeoutMs, signal)));
    if (!parsed.success) throw new ServerError("Cannot stream the session: a message is not JSON");
    const { type, framesStreamed, debitedMils, balanceMils } = parsed.data;
    if (type === "error") throw sessionError(parsed.data, this.#transport.config.apiKey);
    if (type === "billing") this.billing = { framesStreamed, debitedMils, balanceMils };
    return parsed.data;
  }

  get #path(): string {
    return `/v1/sessions/${segment(this.id)}`;
  }

  /** Closes on the way out of another failure, which must not be masked. */
  #abandon(): Promise<void> {
    return this.close().catch((error) => warn(messageOf(error)));
  }

  readonly #settle = lazy(async () => {
    const action = `settle the session ${describe(this.id)}`;
    try {
      await this.#transport.send({ action, target: this.#path, method: "DELETE", isPaidFor: true });
    } catch (error) {
      const isSettledAlready = error instanceof DreamError && error.statusCode === 404;
      if (!isSettledAlready) throw error;
    }
    this.#forget();
  });

  close(): Promise<void> {
    this.closed = true;
    this.state = "closed";
    this.#socket?.send({ type: "control", command: "stop" });
    this.#socket?.close();
    return this.#settle();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
