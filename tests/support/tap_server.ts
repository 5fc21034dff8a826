// The emulator behind a server that keeps each POST as it came over the wire. `/posts` lists them.
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:http";
import { Emulator } from "../../emulator/mod.ts";

export async function startTap(options) {
  const emulator = new Emulator(options);
  const posts = [];
  const server = createServer(async (request, response) => {
    if (request.url === "/posts") return response.end(JSON.stringify(posts));
    const { method, headers } = request;
    const body = method === "POST" ? Buffer.concat(await request.toArray()) : undefined;
    if (body) posts.push({ headers, body: body.toString("base64") });
    const reply = await emulator.fetch(url + request.url, { method, headers, body });
    response.writeHead(reply.status, Object.fromEntries(reply.headers));
    response.end(Buffer.from(await reply.arrayBuffer()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${server.address().port}`;
  async function close() {
    const closed = once(server, "close");
    server.close().closeAllConnections();
    await closed;
  }
  return { url, close, [Symbol.asyncDispose]: close };
}
