import type { Peer } from "./service/session.ts";

/** Joins a client to a session, or gives `undefined` if it may not. */
export type Upgrade = (
  url: string,
  authorization: string | undefined,
) => ((peer: Peer) => (text: string) => void) | undefined;

/** What a client needs of a WebSocket. */
export interface LocalSocket {
  /** Sends a text message. */
  send(data: string): void;
  /** Closes the connection. */
  close(): void;
  /** Listens for `message` and `close`. */
  addEventListener(type: string, listener: (event: object) => void): void;
}

/** A `WebSocket` class that reaches the emulator in process. */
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

    // On a timer, as from a network, so that the client has had time to listen.
    #emit(type: string, fields: object): void {
      if (!this.#isClosed) {
        setTimeout(() => this.dispatchEvent(Object.assign(new Event(type), fields)));
      }
    }
  };
}
