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
  /** Listens for messages, errors and the end of the connection. */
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

type Connect = (url: string) => Promise<WebSocketLike>;

/** Returns this runtime's way to open a WebSocket with headers, or throws if it has none. */
export function findConnector(transport: Transport): Connect {
  const { WebSocket: CustomWebSocket, fetch: send = fetch } = transport.config;
  const headers = transport.headers(true);
  if (!CustomWebSocket && isWorkers()) {
    return async (url) => {
      const init = { headers: { ...headers, Upgrade: "websocket" } };
      const response = await send(url.replace(/^ws/, "http"), init);
      const { webSocket } = response as { webSocket?: WebSocketLike & { accept(): void } };
      if (!webSocket) throw new Error(`the server answered ${response.status}`);
      webSocket.accept();
      return webSocket;
    };
  }
  const Class = CustomWebSocket ?? globalThis.WebSocket as unknown as WebSocketClass | undefined;
  if (Class) return (url) => Promise.resolve(new Class(url, { headers }));
  throw new InputValidationError(
    `Cannot start a session: ${runtimeName()} has no WebSocket. ` +
      'Import WebSocket from "ws" and pass it as new Client({ WebSocket })',
  );
}

/** A WebSocket whose text messages are read one at a time, with `receive()`. */
export class Socket {
  readonly #inbox: string[] = [];
  readonly #activity = new Condition();
  readonly #apiKey: string | undefined;
  #socket: WebSocketLike | undefined;
  #failure: DreamError | undefined;

  constructor(transport: Transport, url: string) {
    this.#apiKey = transport.config.apiKey;
    this.#open(findConnector(transport), url).catch((error) => this.#fail(messageOf(error)));
  }

  async #open(connect: Connect, url: string): Promise<void> {
    const socket = this.#socket = await connect(url);
    socket.addEventListener("message", ({ data = "" }: SocketEvent) => {
      this.#inbox.push(typeof data === "string" ? data : decodeText(data));
      this.#activity.notify();
    });
    socket.addEventListener("error", ({ message }: SocketEvent) => {
      this.#fail(message || "the connection failed");
    });
    socket.addEventListener("close", ({ code, reason }: SocketEvent) => {
      const detail = `${code} ${reason ?? ""}`.trim();
      this.#fail(`the server closed the connection (${detail})`);
    });
    // The session may have ended while the connection was opening.
    if (this.#failure) socket.close();
  }

  #fail(reason: string): void {
    const safe = printable(redact(reason, [this.#apiKey]));
    this.#failure ??= new ServerError(`Cannot stream the session: ${safe}`);
    this.#activity.notify();
  }

  /** Resolves to the next message. Messages that arrived before a failure are still delivered. */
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

  /** Sends a message as JSON. If that fails, the next `receive()` rejects. */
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
    try {
      this.#socket?.close();
    } catch {
      // On Workers, `close()` throws if the socket is closed already.
    }
  }
}
