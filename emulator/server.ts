import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { InputValidationError } from "../src/base/errors.ts";
import { messageOf } from "../src/base/text.ts";
import type { Outcome } from "./gateway.ts";
import type { Upgrade } from "./local_socket.ts";

/** Options for `emulator.listen`. */
export interface ListenOptions {
  /** The port to listen on. Defaults to 0, which picks a free port. */
  readonly port?: number;
}

/** A server on 127.0.0.1. */
export interface LocalServer extends AsyncDisposable {
  /** The server's address, with no trailing slash. */
  readonly url: string;
  /** Stops the server and drops its connections. */
  close(): Promise<void>;
}

/** Serves HTTP on the loopback address. With `upgrade`, it also serves WebSockets. */
export async function serveLocally(
  handle: (request: Request) => Outcome | Promise<Outcome>,
  { port = 0, upgrade }: ListenOptions & { readonly upgrade?: Upgrade },
): Promise<LocalServer> {
  const { createAdaptorServer } = await import("@hono/node-server");
  const server = createAdaptorServer({
    overrideGlobalObjects: false,
    async fetch(request, { incoming, outgoing }): Promise<Response> {
      const outcome = await handle(request);
      if (typeof outcome !== "string") return outcome;
      const closed = new Promise((resolve) => outgoing.once("close", resolve));
      if (outcome === "drop") incoming.socket.destroy();
      await closed;
      return new Response(null, { status: 500 });
    },
  }) as Server;
  const closeSockets = upgrade && await serveSockets(server, upgrade);

  await listen(server, port);
  const close = (): Promise<void> =>
    new Promise((resolve) => {
      closeSockets?.();
      server.close(() => resolve());
      server.closeAllConnections();
    });
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, close, [Symbol.asyncDispose]: close };
}

async function listen(server: Server, port: number): Promise<void> {
  try {
    await new Promise<void>((resolve, reject) => {
      server.once("error", reject).listen(port, "127.0.0.1", resolve);
    });
  } catch (cause) {
    throw new InputValidationError(
      `Cannot listen on port ${port}: ${messageOf(cause)}. Choose another, or 0 for a free one`,
      { cause },
    );
  }
}

/** Accepts WebSocket connections. Resolves to a function that closes them all. */
async function serveSockets(server: Server, upgrade: Upgrade): Promise<() => void> {
  const { WebSocketServer } = await import("ws");
  const sockets = new WebSocketServer({ noServer: true });
  server.on("upgrade", (request, connection, head) => {
    const connect = upgrade(`http://127.0.0.1${request.url}`, request.headers.authorization);
    if (!connect) return void connection.end("HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n");
    sockets.handleUpgrade(request, connection, head, (socket) => {
      const receive = connect({
        send: (text) => socket.send(text, () => {}),
        close: () => socket.close(),
      });
      socket.on("message", (data) => receive(String(data)));
      socket.on("error", () => socket.terminate());
    });
  });
  return () => sockets.clients.forEach((socket) => socket.terminate());
}
