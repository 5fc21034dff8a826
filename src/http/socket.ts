import { abortable, startTimer } from "../base/abort.ts";
import { decodeText } from "../base/bytes.ts";
import { type DreamError, InputValidationError, ServerError } from "../base/errors.ts";
import { isWorkers, runtimeName } from "../base/host.ts";
import { Condition } from "../base/sync.ts";
import { messageOf, printable, redact } from "../base/text.ts";
import type { Transport } from "./transport.ts";

/** The part of a `WebSocket` that sessions use. */
export interface WebSocketLike {
  /** Sends a text message. */
  send(data: string): void;
  /** Closes the connection. */
  close(): void;
  /** Listens for what the other side does. */
  addEventListener(type: "message" | "close" | "error", listener: (event: object) => void): void;
}

/** A `WebSocket` class that takes headers, as those of Deno, Bun and the `ws` package do. */
export type WebSocketClass = new (
  url: string,
  options: { headers: Record<string, string> },
) => WebSocketLike;

/** The fields of the events that a socket reads. */
interface SocketEvent {
  readonly data?: string | Uint8Array;
  readonly code?: number;
  readonly reason?: string;
  readonly message?: string;
}

type Dial = (url: string, signal: AbortSignal) => Promise<WebSocketLike>;

/** Picks this runtime's way to open a WebSocket with a header, or throws if it has none. */
export function dialer(transport: Transport): Dial {
  const { WebSocket: given, fetch: send = fetch } = transport.config;
  const headers = transport.headers(true);
  if (!given && isWorkers()) {
    return async (url, signal) => {
      const init = { headers: { ...headers, Upgrade: "websocket" } };
      const response = await abortable(
        Promise.resolve(send(url.replace(/^ws/, "http"), init)),
        signal,
      );
      const { webSocket } = response as { webSocket?: WebSocketLike & { accept(): void } };
      if (!webSocket) throw new Error(`the server answered ${response.status}`);
      webSocket.accept();
      return webSocket;
    };
  }
  const Class = given ?? globalThis.WebSocket as unknown as WebSocketClass | undefined;
  if (Class) return (url) => Promise.resolve(new Class(url, { headers }));
  throw new InputValidationError(
    `Cannot start a session: ${runtimeName()} has no WebSocket. ` +
      'Import WebSocket from "ws" and pass it as new Client({ WebSocket })',
  );
}

/** A WebSocket whose text messages are asked for one at a time. */
export class Socket {
  readonly #inbox: string[] = [];
  readonly #activity = new Condition();
  readonly #secret: string | undefined;
  readonly #opening = new AbortController();
  #socket: WebSocketLike | undefined;
  #failure: DreamError | undefined;

  constructor(transport: Transport, url: string) {
    this.#secret = transport.config.apiKey;
    this.#open(dialer(transport), url).catch((error) => this.#fail(messageOf(error)));
  }

  async #open(dial: Dial, url: string): Promise<void> {
    const socket = this.#socket = await dial(url, this.#opening.signal);
    socket.addEventListener("message", ({ data = "" }: SocketEvent) => {
      this.#inbox.push(typeof data === "string" ? data : decodeText(data));
      this.#activity.notify();
    });
    socket.addEventListener("error", ({ message }: SocketEvent) => {
      this.#fail(message || "the connection failed");
    });
    socket.addEventListener("close", ({ code, reason }: SocketEvent) => {
      this.#fail(`the server closed the connection (${`${code} ${reason ?? ""}`.trim()})`);
    });
    if (this.#opening.signal.aborted) socket.close();
  }

  #fail(reason: string): void {
    const safe = printable(redact(reason, [this.#secret]));
    this.#failure ??= new ServerError(`Cannot stream the session: ${safe}`);
    this.#activity.notify();
  }

  /** Resolves to the next message. Those that came before a failure are still delivered. */
  async receive(timeoutMs: number, signal?: AbortSignal): Promise<string> {
    const cancelTimer = startTimer(timeoutMs, () => {
      this.#fail(`the server was silent for ${timeoutMs / 1000} s`);
    });
    try {
      for (;;) {
        const message = this.#inbox.shift();
        if (message !== undefined) return message;
        if (this.#failure) throw this.#failure;
        await abortable(this.#activity.changed(), signal);
      }
    } finally {
      cancelTimer();
    }
  }

  /** Sends JSON. A failure shows at the next `receive()`. */
  send(message: unknown): void {
    try {
      if (!this.#failure) this.#socket?.send(JSON.stringify(message));
    } catch (error) {
      this.#fail(messageOf(error));
    }
  }

  /** Closes the connection, in whatever state it is. */
  close(): void {
    this.#fail("it was closed");
    this.#opening.abort();
    try {
      this.#socket?.close();
    } catch {
      // Workers throw for a socket that has closed already.
    }
  }
}
