// What most tests share. It runs on every runtime. The model is tiny, so that rows cost no time.
import assert from "node:assert/strict";
import { encode } from "fast-png";
import { Emulator } from "../../emulator/mod.ts";
import { Client, encodeNpy } from "../../mod.ts";

export const TINY = { resolution: [12, 16], actionDim: 4, chunkSize: 2 };
/** What a row of four actions costs. */
export const PRICE_MILS = 25;
/** What that many such rows cost, in dollars. */
export const usd = (rowCount) => rowCount * PRICE_MILS / 10_000;
export const QUICK_RETRY = { baseDelayMs: 1, maxDelayMs: 5 };

/** An emulator of the tiny model, and a client that reaches it in process. */
export function rig(options = {}, clientOptions = {}) {
  const emulator = new Emulator({ model: TINY, ...options });
  const client = new Client({ ...emulator.clientOptions, retry: QUICK_RETRY, ...clientOptions });
  const seen = (route) => emulator.requests.filter((request) => request.route === route);
  return { emulator, client, ledger: emulator.ledger, seen };
}

export function pixels(variant = 0, width = 16, height = 12) {
  const data = Uint8Array.from(
    { length: width * height * 3 },
    (_, i) => (i * 7 + variant * 31) % 251,
  );
  return { width, height, data };
}

export function png(variant = 0, width = 16, height = 12) {
  return encode({ ...pixels(variant, width, height), channels: 3 });
}

export function npy(variant = 0, steps = 4, columns = 4) {
  const data = Float32Array.from({ length: steps * columns }, (_, i) => (variant + i) / 1024);
  return encodeNpy({ data, shape: [steps, columns] });
}

export function row(index, changes = {}) {
  const rowId = `ep_${String(index).padStart(4, "0")}`;
  return { rowId, frameBytes: png(index), actionsBytes: npy(index), ...changes };
}

export function rows(count) {
  return Array.from({ length: count }, (_, index) => row(index));
}

/** A plain stream, which can only be read through. */
export function streamOf(items) {
  const iterator = items[Symbol.iterator]();
  return new ReadableStream({
    pull(controller) {
      const { done, value } = iterator.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
  }, { highWaterMark: 0 });
}

/** A plain sink that keeps its records. */
export function collector(hooks = {}) {
  const records = [];
  const sink = new WritableStream({
    ...hooks,
    async write(record) {
      await hooks.write?.(record);
      records.push(record);
    },
  });
  return Object.assign(sink, { records });
}

export async function collect(stream) {
  const items = [];
  for await (const item of stream) items.push(item);
  return items;
}

/** The error that a promise rejects with, checked against a class and a pattern. */
export async function rejection(promise, Class, pattern) {
  const error = await promise.then(() => assert.fail("expected a rejection"), (reason) => reason);
  if (Class) {
    assert.ok(error instanceof Class, `expected a ${Class.name}, received ${error?.stack}`);
  }
  if (pattern) assert.match(error.message, pattern);
  return error;
}

export function delay(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

export async function until(condition, timeoutMs = 60_000) {
  for (const deadline = Date.now() + timeoutMs; !await condition(); await delay(2)) {
    assert.ok(Date.now() < deadline, `gave up waiting for ${condition}`);
  }
}

export const text = (string) => new TextEncoder().encode(string);
export const ids = (items) => items.map((item) => item.rowId ?? item.row_id);
