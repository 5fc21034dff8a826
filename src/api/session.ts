import { onAbort } from "../base/abort.ts";
import { checkOptions, is } from "../base/arguments.ts";
import { InputValidationError } from "../base/errors.ts";
import { Socket } from "../http/socket.ts";
import type { Transport } from "../http/transport.ts";
import { warn } from "../base/log.ts";
import { decodeNpy } from "../media/npy.ts";
import type { RgbFrame } from "../media/pixels.ts";
import { streamFrom } from "../base/streams.ts";
import { lazy, Semaphore } from "../base/sync.ts";
import { describe, messageOf } from "../base/text.ts";
import { segment, statusOf } from "./call.ts";
import { type ActionsInput, resolveActions } from "./inputs.ts";
import type { ModelSpec } from "./model_spec.ts";
import { SAMPLING_RULES } from "./order.ts";
import { decodeFrame, readMessage, type SessionMessage } from "./session_message.ts";

/** Options for `session.submitActions`. */
export interface SubmitOptions {
  /** Seeds the diffusion noise. */
  readonly seed?: number;
  /** The number of diffusion steps. Defaults to the model's own. */
  readonly numSteps?: number;
  /** Aborts the call, and closes the session. */
  readonly signal?: AbortSignal;
}

/** What the engine has sent and charged so far in a session. */
export interface SessionBilling {
  /** The number of frames sent so far. */
  readonly framesStreamed: number;
  /** What has been charged, in mils. */
  readonly debitedMils: number;
  /** The balance, in mils. */
  readonly balanceMils: number;
}

/** A rollout that continues from its last frame each time that actions are submitted. */
export interface Session extends AsyncDisposable {
  /** The engine's id for the session. */
  readonly id: string;
  /** The model's slug. */
  readonly model: string;
  /** The state that the engine reported when the session started, or `closed`. */
  readonly state: string;
  /** Whether the session has been closed. */
  readonly closed: boolean;
  /** The total number of frames that the engine has sent. */
  readonly framesStreamed: number;
  /** The engine's latest billing report, or `null` before the first one. */
  readonly billing: SessionBilling | null;
  /**
   * Streams the frames for some actions. The engine sends the initial frame back first. Nothing is
   * sent until the stream is read, and only one stream runs at a time. After the actions are sent,
   * cancelling the stream or any failure closes the session.
   */
  submitActions(actions: ActionsInput, options?: SubmitOptions): ReadableStream<RgbFrame>;
  /**
   * Closes the session and settles the bill, which refunds the unused part of the advance payment.
   * If it rejects, it can be called again.
   */
  close(): Promise<void>;
}

/** The rules for {@linkcode SubmitOptions}. */
export const SUBMIT_RULES = {
  seed: SAMPLING_RULES.seed,
  numSteps: SAMPLING_RULES.numSteps,
  signal: is.signal,
} as const;

/** What is known of a session when it starts. */
export interface SessionStart {
  readonly id: string;
  readonly state: string;
  readonly wsUrl: string;
  readonly model: ModelSpec;
  readonly timeoutMs?: number;
}

/** Checks actions against the model, and resolves to rows of numbers for a JSON message. */
async function toRows(input: ActionsInput, model: ModelSpec): Promise<number[][]> {
  const { bytes } = await resolveActions(input, model.arch);
  const { data, shape: [rows, size] } = decodeNpy(bytes);
  return Array.from({ length: rows }, (_, i) => [...data.subarray(i * size, (i + 1) * size)]);
}

/** The {@linkcode Session} that `sessions.create` returns. */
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
  readonly #removeCloseTask: () => void;
  #socket: Socket | undefined;

  constructor(transport: Transport, start: SessionStart) {
    this.id = start.id;
    this.model = start.model.slug;
    this.state = start.state;
    this.#transport = transport;
    this.#start = start;
    this.#removeCloseTask = transport.beforeClose(() => this.close());
  }

  submitActions(actions: ActionsInput, options: SubmitOptions = {}): ReadableStream<RgbFrame> {
    checkOptions("submit actions", options, SUBMIT_RULES);
    return streamFrom((signal) => this.#submit(actions, options, signal), options);
  }

  async *#submit(
    input: ActionsInput,
    { seed, numSteps }: SubmitOptions,
    signal: AbortSignal,
  ): AsyncGenerator<RgbFrame> {
    const actions = await toRows(input, this.#start.model);
    const endTurn = await this.#turns.acquire();
    // An abort settles the bill even while nobody is reading.
    const unwatch = onAbort(signal, () => this.#closeOrWarn());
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
      let message: SessionMessage;
      while ((message = await this.#receive(socket, signal)).type !== "rollout_complete") {
        if (message.type === "frame") yield await decodeFrame(message);
      }
      this.framesStreamed = message.framesStreamedTotal ?? this.framesStreamed;
      isComplete = true;
    } finally {
      unwatch();
      // The session cannot continue: the remaining frames would be taken for those of the next
      // actions.
      if (!isComplete) await this.#closeOrWarn();
      endTurn();
    }
  }

  async #connect(signal: AbortSignal): Promise<Socket> {
    const { baseUrl } = this.#transport.config;
    const url = new URL(this.#start.wsUrl || `${baseUrl}${this.#path}/stream`, baseUrl);
    // A server behind a proxy may return a `ws:` URL, which would send the API key unencrypted.
    const isSecure = baseUrl.startsWith("https:") || /^(wss|https):$/.test(url.protocol);
    const address = url.href.replace(/^\w+:/, isSecure ? "wss:" : "ws:");
    const socket = this.#socket = new Socket(this.#transport, address);
    while ((await this.#receive(socket, signal)).type !== "session_started");
    return socket;
  }

  async #receive(socket: Socket, signal: AbortSignal): Promise<SessionMessage> {
    const { timeoutMs = this.#transport.config.timeoutMs } = this.#start;
    const json = await socket.receive(timeoutMs, signal);
    const message = readMessage(json, this.#transport.config.apiKey);
    const { type, framesStreamed, debitedMils, balanceMils } = message;
    if (type === "billing") this.billing = { framesStreamed, debitedMils, balanceMils };
    return message;
  }

  get #path(): string {
    return `/v1/sessions/${segment(this.id)}`;
  }

  /**
   * Closes the session after a failure. It only warns if that fails, so the first error is kept.
   */
  #closeOrWarn(): Promise<void> {
    return this.close().catch((error) => warn(messageOf(error)));
  }

  readonly #settle = lazy(async () => {
    const action = `settle the session ${describe(this.id)}`;
    try {
      await this.#transport.send({ action, target: this.#path, method: "DELETE", isPaidFor: true });
    } catch (error) {
      // A 404 means that the session is settled already.
      if (statusOf(error) !== 404) throw error;
    }
    this.#removeCloseTask();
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
