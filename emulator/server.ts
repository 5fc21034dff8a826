import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { InputValidationError, isPermissionError } from "../src/base/errors.ts";
import { builtin, isWorkers } from "../src/base/host.ts";
import { messageOf } from "../src/base/text.ts";
import type { Outcome } from "./gateway.ts";
import type { Upgrade } from "./local_socket.ts";
import { sendResponse, toRequest } from "./node_http.ts";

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

/** The part of a `ws` socket that is used here. Users do not have that package's types. */
interface Socket {
  send(text: string, onSent: () => void): void;
  close(): void;
  terminate(): void;
  on(event: "message" | "error", listener: (data: unknown) => void): unknown;
}

/** Serves HTTP on the loopback address. With `upgrade`, it also serves WebSockets. */
export async function serveLocally(
  handle: (request: Request) => Outcome | Promise<Outcome>,
  { port = 0, upgrade }: ListenOptions & { readonly upgrade?: Upgrade },
): Promise<LocalServer> {
  if (isWorkers()) {
    throw new InputValidationError(
      "Cannot listen on a port in a Worker. Pass the emulator's clientOptions to the client instead",
    );
  }
  const server = builtin("node:http").createServer(async (incoming, outgoing) => {
    try {
      const outcome = await handle(toRequest(incoming, outgoing));
      if (outcome === "drop") incoming.socket.destroy();
      else if (outcome !== "hang") await sendResponse(outcome, outgoing);
    } catch {
      // The request was malformed, the client has left, or the body failed part of the way.
      incoming.socket.destroy();
    }
  });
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
    const advice = isPermissionError(cause) ? "" : ". Choose another, or 0 for a free one";
    throw new InputValidationError(
      `Cannot listen on port ${port}: ${messageOf(cause)}${advice}`,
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
    sockets.handleUpgrade(request, connection, head, (socket: Socket) => {
      const receive = connect({
        send: (text) => socket.send(text, () => {}),
        close: () => socket.close(),
      });
      socket.on("message", (data) => receive(String(data)));
      socket.on("error", () => socket.terminate());
    });
  });
  return () => sockets.clients.forEach((socket: Socket) => socket.terminate());
}
