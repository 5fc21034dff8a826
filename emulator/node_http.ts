// Converts between Node's HTTP server and `Request` and `Response`. The libraries that do this
// import Node's modules, which would keep the emulator from bundling for Workers.
import type { IncomingMessage, ServerResponse } from "node:http";
import { builtin } from "../src/base/host.ts";

/** Makes the `Request` for a message. Its signal aborts when the connection closes. */
export function toRequest(incoming: IncomingMessage, outgoing: ServerResponse): Request {
  const { method = "GET", url = "/", rawHeaders } = incoming;
  const headers = new Headers();
  for (let i = 0; i < rawHeaders.length; i += 2) headers.append(rawHeaders[i], rawHeaders[i + 1]);
  const closed = new AbortController();
  outgoing.once("close", () => closed.abort());
  const hasBody = method !== "GET" && method !== "HEAD";
  const body = hasBody ? builtin("node:stream").Readable.toWeb(incoming) as BodyInit : undefined;
  const init = { method, headers, body, signal: closed.signal, duplex: "half" };
  return new Request(url.startsWith("/") ? `http://${headers.get("host")}${url}` : url, init);
}

/** Sends a `Response`. Its body is streamed if its length is known, and is read whole otherwise. */
export async function sendResponse(response: Response, outgoing: ServerResponse): Promise<void> {
  const { status, headers, body } = response;
  outgoing.statusCode = status;
  for (const [name, value] of headers) outgoing.setHeader(name, value);
  if (!body) outgoing.end();
  else if (headers.has("content-length")) {
    await builtin("node:stream").promises.pipeline(body, outgoing);
  } else outgoing.end(new Uint8Array(await response.arrayBuffer()));
}
