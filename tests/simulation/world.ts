// The services of one simulated job. They fail as the scenario says, and tell the judge what they
// do.
import { Emulator } from "../../emulator/mod.ts";
import { memoryBucket } from "../support/memory_bucket.ts";
import { delay, png, rows, TINY } from "../support/rig.ts";
import { randomFrom } from "./clock.ts";
import { FAULTS } from "./scenario.ts";

const never = () => new Promise(() => {});
const reset = () => Promise.reject(new TypeError("connection reset"));
const answer = (status, body = "") => () => new Response(body, { status });

/** What the client gets for each fault. With `afterWork`, the server has done the work first. */
const REPLIES = {
  "503": { reply: answer(503) },
  "429": { reply: answer(429) },
  "stopped": { reply: answer(404, "modal-http: the app is stopped") },
  "reset": { reply: reset },
  "debit and reset": { reply: reset, afterWork: true },
  "preempt": { reply: answer(500, "modal-http: the container was stopped"), afterWork: true },
  "504": { reply: answer(504), afterWork: true },
  "hang": { reply: never, afterWork: true },
  "cut short": { reply: answer(200, "ftyp") },
};

export class World {
  /** The files of the bucket, which has the source under `in/` and the destination under `out/`. */
  objects = new Map();
  hasFaults = true;
  #startedAt = Date.now();
  #scenario;
  #judge;
  #outside;
  #random;

  constructor(seed, { scenario, judge, outside }) {
    const { hasKeys: idempotency, urlLifetimeMs, rowCount, rowsPerFrame = 1 } = this.#scenario =
      scenario;
    this.#judge = judge;
    this.#outside = outside;
    this.#random = randomFrom(`world ${seed}`);
    this.emulator = new Emulator({ model: TINY, idempotency, urlLifetimeMs });
    for (const [index, { rowId, actionsBytes }] of rows(rowCount).entries()) {
      const frameBytes = png(Math.floor(index / rowsPerFrame));
      this.objects.set(`in/${rowId}.png`, { bytes: frameBytes, etag: "1" });
      this.objects.set(`in/${rowId}.npy`, { bytes: actionsBytes, etag: "1" });
    }
  }

  /** The bucket as one run sees it. Once that run is killed, no call starts or returns. */
  bucketFor(run) {
    return memoryBucket(async (verb, key, call) => {
      if (run.isKilled) await never();
      await delay(5 + this.#random() * 100);
      const fault = this.#faultOf(key.startsWith("in/") ? "source" : "destination");
      const result = fault === "refuse" ? undefined : call();
      if (fault !== "refuse" && verb === "put") this.#judge.noteWrite(run, key, this.objects);
      await delay(5 + this.#random() * 100);
      if (run.isKilled) await never();
      if (fault) throw new Error("We encountered an internal error. Please try again. (10001)");
      return result;
    }, this.objects);
  }

  /** The network as one run sees it. */
  fetchFor(run) {
    return async (url, { signal: _, ...init }) => {
      if (run.isKilled) await never();
      await delay(5 + this.#random() * 100);
      const fault = this.#faultOf(url.includes("/videos/") ? "video host" : "engine");
      const { reply, afterWork } = REPLIES[fault] ?? { afterWork: true };
      const actions = init.body?.get("actions");
      const served = afterWork && await this.#outside(() => this.#serve(run, url, init));
      if (served?.sales) await delay(this.#scenario.latencyMs * (0.5 + this.#random()));
      if (run.isKilled) await never();
      if (actions) this.#judge.noteReply(run, { fault, sales: served?.sales });
      return reply ? await reply() : served.response;
    };
  }

  async #serve(run, url, init) {
    const { ledger } = this.emulator;
    const debitsBefore = ledger.debits;
    const reply = await this.emulator.fetch(url, init);
    const body = await reply.arrayBuffer();
    const response = new Response(body, reply);
    if (!reply.ok || init.method !== "POST") return { response };
    const isBatch = url.endsWith("/batch");
    const id = isBatch ? `batch ${ledger.debits}` : JSON.parse(new TextDecoder().decode(body)).id;
    const sales = [];
    for (const file of init.body.getAll("actions")) {
      const index = Math.round(
        new Float32Array((await file.arrayBuffer()).slice(-16 * 4))[0] * 1024,
      );
      const rowId = `ep_${String(index).padStart(4, "0")}`;
      sales.push({ rowId, rolloutId: isBatch ? `${id} ${rowId}` : id, isBatch });
    }
    if (ledger.debits > debitsBefore) {
      for (const sale of sales) {
        this.#judge.noteDebit(run, sale);
      }
    }
    return { response, sales };
  }

  #faultOf(service) {
    if (!this.hasFaults) return undefined;
    const now = Date.now() - this.#startedAt;
    const { outages, faultRate } = this.#scenario;
    const outage = outages.find((each) =>
      each.service === service && each.from <= now && now < each.to
    );
    if (outage || this.#random() >= faultRate) return outage?.fault;
    return FAULTS[service][Math.floor(this.#random() * FAULTS[service].length)];
  }
}
