import { abortable } from "../src/base/abort.ts";
import { checkOptions, is } from "../src/base/arguments.ts";
import { type AppState, createApp } from "./app.ts";
import { Engine } from "./service/engine.ts";
import type { Fault, SeenRequest } from "./service/faults.ts";
import { Gateway } from "./gateway.ts";
import type { Ledger } from "./service/ledger.ts";
import { type LocalSocketClass, localSocketClass, type Upgrade } from "./local_socket.ts";
import { checkEmulatorOptions, type EmulatorOptions } from "./service/options.ts";
import { type ListenOptions, type LocalServer, serveLocally } from "./server.ts";
import { VideoHost } from "./service/videos.ts";

/**
 * Options that connect a `Client` to an emulator in this process, whatever the environment says.
 */
export interface EmulatorClientOptions {
  /** A placeholder address that never resolves. */
  readonly baseUrl: string;
  /** The emulator's key, or a placeholder. */
  readonly apiKey: string;
  /** The emulator's `fetch`, which answers in this process. */
  readonly fetch: Emulator["fetch"];
  /** The `WebSocket` class that connects sessions to the emulator. */
  readonly WebSocket: LocalSocketClass;
}

/** Emulates the engine's API for tests and demos. Its videos only pan the start frame. */
export class Emulator {
  /** The options to pass to `new Client()`. */
  readonly clientOptions: EmulatorClientOptions;
  readonly #engine: Engine;
  readonly #gateway: Gateway;
  readonly #state: AppState;

  /** By default the emulator accepts any API key, has a large balance and answers at once. */
  constructor(options: EmulatorOptions = {}) {
    checkEmulatorOptions(options);
    this.#engine = new Engine(options);
    this.#state = {
      videos: new VideoHost(options.urlLifetimeMs),
      rollouts: { byId: new Map(), byKey: new Map() },
      sessions: new Map(),
    };
    this.#gateway = new Gateway(this.#engine, createApp(this.#engine, this.#state));
    if (Array.isArray(options.faults)) this.inject(...options.faults);
    this.clientOptions = {
      baseUrl: "http://emulator.invalid",
      apiKey: options.apiKey ?? "dre_emulator",
      fetch: this.fetch,
      WebSocket: localSocketClass(this.#upgrade),
    };
  }

  /** Every charge, credit and refund. */
  get ledger(): Ledger {
    return this.#engine.account;
  }

  /** The first 100,000 requests, oldest first. */
  get requests(): readonly SeenRequest[] {
    return this.#gateway.seen;
  }

  /** The most rollouts that have run at once. */
  get peakConcurrency(): number {
    return this.#engine.peakRunning;
  }

  /**
   * Answers a request for any host, in this process. As on a real server, aborting a request does
   * not stop the work that it started.
   */
  readonly fetch = async (
    input: string | URL | Request,
    init: RequestInit = {},
  ): Promise<Response> => {
    const signal = init.signal ?? undefined;
    signal?.throwIfAborted();
    const outcome = await abortable(
      this.#gateway.handle(new Request(input, { ...init, signal: null })),
      signal,
    );
    if (outcome === "drop") throw new TypeError("The emulator dropped the connection");
    return outcome === "hang" ? await abortable(new Promise<never>(() => {}), signal) : outcome;
  };

  /** Serves HTTP and WebSockets on 127.0.0.1. This is not available on Workers. */
  async listen(options: ListenOptions = {}): Promise<LocalServer> {
    checkOptions("start the emulator", options, { port: is.count });
    return await serveLocally((request) => this.#gateway.handle(request), {
      ...options,
      upgrade: this.#upgrade,
    });
  }

  /** Queues faults. Faults for the same route are applied in the order given. */
  inject(...faults: readonly Fault[]): void {
    for (const fault of faults) this.#gateway.faults.add(fault);
  }

  /** Removes the faults that have not been applied yet. */
  clearFaults(): void {
    this.#gateway.faults.clear();
  }

  /** Makes every signed URL issued so far answer 403. */
  expireUrls(): void {
    this.#state.videos.expireUrls();
  }

  /** Deletes every video made so far. A repeated request still gets its earlier JSON reply. */
  loseVideos(): void {
    this.#state.videos.clear();
  }

  /** Forgets every idempotency key so far, so that a repeated request is charged again. */
  forgetKeys(): void {
    this.#state.rollouts.byKey.clear();
  }

  /** Forgets every rollout so far, with its key and its video. */
  forgetRollouts(): void {
    this.forgetKeys();
    this.loseVideos();
    this.#state.rollouts.byId.clear();
  }

  readonly #upgrade: Upgrade = (url, authorization) => {
    const id = /^\/v1\/sessions\/(\w+)\/stream$/.exec(new URL(url).pathname)?.[1] ?? "";
    const { sessions } = this.#state;
    const session = this.#gateway.isAuthorized(authorization) ? sessions.get(id) : undefined;
    return session && ((peer) => session.connect(peer));
  };
}
