// What every request to the stand-in Hub passes through: the log, the faults and the quotas.
import { Refusal } from "./hub_repo.ts";

export class Gate {
  requests = [];
  faults = [];
  #windows = new Map();

  constructor(limits) {
    this.limits = limits;
  }

  /**
   * Wraps a handler. A fault is `{ route, skip, times }` and one of `status` (with `headers` and
   * `body`), `drop`, `stall` (halfway through the body) or `ignoreRange`; with `landed`, the work is
   * done first.
   */
  route(route, quota, handle) {
    return async (c) => {
      const seen = { route, path: c.req.path, authorization: c.req.header("authorization") };
      this.requests.push(seen);
      const due = this.faults.find((fault) => fault.route === route && fault.times > 0);
      const fault = due && due.skip-- <= 0 && due.times-- ? due : {};
      const { status, drop, stall, landed, headers, body = { error: "Injected fault" } } = fault;
      if (quota) this.spend(quota);
      const reply = landed || !(status || drop) ? await handle(c, fault) : undefined;
      seen.bytes = Number(reply?.headers.get("content-length") ?? 0);
      if (status) return Response.json(body, { status, headers });
      c.env.isDropped = drop;
      if (!stall) return reply ?? c.body(null);
      const half = new Uint8Array(await reply.arrayBuffer()).subarray(0, seen.bytes >> 1);
      return new Response(new ReadableStream({ start: (body) => body.enqueue(half) }), reply);
    };
  }

  /** Counts a request against a fixed window. */
  spend(quota) {
    const [most, seconds] = this.limits[quota];
    if (!(this.#windows.get(quota)?.endsAt > Date.now())) {
      this.#windows.set(quota, { used: 0, endsAt: Date.now() + seconds * 1000 });
    }
    const window = this.#windows.get(quota);
    if (++window.used <= most) return;
    const left = Math.ceil((window.endsAt - Date.now()) / 1000);
    if (quota === "commits") {
      throw new Refusal(429, `Too many commits (${most}). You can retry in ${left} seconds.`);
    }
    throw new Refusal(429, "Too many requests", {
      ratelimit: `"${quota}";r=0;t=${left}`,
      "ratelimit-policy": `"fixed window";"${quota}";q=${most};w=${seconds}`,
    });
  }
}
