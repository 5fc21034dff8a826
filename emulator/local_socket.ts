import type { Peer } from "./service/session.ts";

/**
 * Checks a WebSocket request. Returns a function that connects the client to its session, or
 * `undefined` if the API key is wrong or the session does not exist.
 */
export type Upgrade = (
  url: string,
  authorization: string | undefined,
) => ((peer: Peer) => (text: string) => void) | undefined;

/** The part of the WebSocket interface that a client uses. */
export interface LocalSocket {
  /** Sends a text message. */
  send(data: string): void;
  /** Closes the connection. */
  close(): void;
  /** Listens for `message` and `close`. */
  addEventListener(type: string, listener: (event: object) => void): void;
}

/** A `WebSocket` class that connects to an emulator in this process. */
export type LocalSocketClass = new (
  url: string,
  options: { headers: Record<string, string> },
) => LocalSocket;

/** Makes a {@linkcode LocalSocketClass}. */
export function localSocketClass(upgrade: Upgrade): LocalSocketClass {
  return class extends EventTarget {
    #receive: ((text: string) => void) | undefined;
    #isClosed = false;

    constructor(url: string, options?: { headers: Record<string, string> }) {
      super();
      const connect = upgrade(url, new Headers(options?.headers).get("authorization") ?? undefined);
      this.#receive = connect?.({
        send: (data) => this.#emit("message", { data }),
        close: () => this.close(),
      });
      if (!connect) this.close(1008);
    }

    send(data: string): void {
      if (!this.#isClosed) this.#receive?.(data);
    }

    close(code: number = 1000): void {
      this.#emit("close", { code });
      this.#isClosed = true;
    }

    // Events are delayed, as they are on a network, so that the client can add its listeners first.
    #emit(type: string, fields: object): void {
      if (!this.#isClosed) {
        setTimeout(() => this.dispatchEvent(Object.assign(new Event(type), fields)));
      }
    }
  };
}
