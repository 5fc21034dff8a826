import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { rolloutsToR2 } from "../../../../io/r2.ts";
import { InputValidationError, SpendCapError } from "../../../../mod.ts";
import { testInBothForms } from "../../../support/forms.ts";
import { memoryBucket } from "../../../support/memory_bucket.ts";
import {
  collector,
  ids,
  npy,
  png,
  PRICE_MILS,
  rejection,
  rig,
  row,
  streamOf,
  until,
  usd,
} from "../../../support/rig.ts";

const QUIET = { progress: false, onWarning() {} };

/** Rows of which each `size` in turn share a frame. */
const variants = (count, size) =>
  Array.from({ length: count }, (_, i) => row(i, { frameBytes: png(Math.floor(i / size)) }));

/** A rig that notes how many rows each paid request has. `edit` may replace a batch's reply. */
function batchRig(options, edit = (send) => send()) {
  const sizes = [];
  const made = rig(options, {
    fetch(url, init) {
      const send = () => made.emulator.fetch(url, init);
      const size = init.body?.getAll("actions").length;
      if (size) sizes.push(size);
      return url.endsWith("/batch") ? edit(send) : send();
    },
  });
  return { ...made, sizes };
}

const chargedMils = (records) =>
  records.reduce((sum, { metadata }) => sum + Math.round(metadata.estimated_charge_usd * 1e4), 0);

testInBothForms("rows that share a frame are bought together, and saved apart", async (run) => {
  const { client, ledger, sizes } = batchRig();
  const [sink, alone] = [collector(), collector()];
  const result = await run(client, variants(22, 8), sink, { ...QUIET, batch: 8, ordered: true });
  assert.deepEqual([sizes, result.ok, result.costUsd], [[8, 8, 6], 22, usd(22)]);
  assert.deepEqual([ledger.debits, chargedMils(sink.records)], [3, ledger.spentMils]);

  await rig().client.predictMany(variants(22, 8), alone, { ...QUIET, ordered: true });
  const essence = ({ rowId, mp4Bytes, madeFrom }) => [rowId, mp4Bytes, madeFrom.input_digest];
  assert.deepEqual(sink.records.map(essence), alone.records.map(essence));
});

test("batches are off by default, and their size is checked", async () => {
  const { client, sizes } = batchRig();
  await client.predictMany(variants(3, 3), collector(), QUIET);
  assert.deepEqual(sizes, [1, 1, 1]);
  for (const batch of [0, 1.5, true, "8"]) {
    const running = async () => await client.predictMany([], collector(), { batch });
    await rejection(running(), InputValidationError, /"batch" must be a positive integer/);
  }
});

test("only rows of one frame, seed and length share a batch, even if they alternate", async () => {
  const { client, sizes, seen } = batchRig();
  const kinds = [{}, { seed: 5 }, { actionsBytes: npy(0, 6) }, { frameBytes: png(1) }];
  const source = Array.from(
    { length: 12 },
    (_, i) => row(i, { frameBytes: png(), ...kinds[i % 4] }),
  );
  await client.predictMany([...source, row(99)], collector(), { ...QUIET, batch: 8 });
  assert.deepEqual(sizes, [3, 3, 3, 3, 1]);
  assert.ok(seen("predict").at(-1).headers["idempotency-key"], "a row on its own has a key");
});

test("a charge that does not divide evenly still adds up", async () => {
  const { client } = batchRig({}, async (send) => {
    const reply = await send();
    const headers = new Headers(reply.headers);
    headers.set("x-dreamengine-estimated-charge-usd", "0.0074");
    return new Response(reply.body, { headers });
  });
  const sink = collector();
  const { costUsd } = await client.predictMany(variants(3, 3), sink, { ...QUIET, batch: 3 });
  assert.deepEqual([costUsd, chargedMils(sink.records)], [0.0074, 74]);
});

testInBothForms("a partly saved group buys only its missing rows", async (run) => {
  const { client, ledger, sizes } = batchRig();
  const bucket = memoryBucket();
  const options = { ...QUIET, batch: 8 };
  await run(client, variants(8, 8), rolloutsToR2(bucket), { ...options, limit: 3 });
  const result = await run(client, variants(8, 8), rolloutsToR2(bucket), options);
  assert.deepEqual([sizes, result.ok, result.reused], [[3, 5], 5, 3]);
  assert.equal(ledger.spentMils, 8 * PRICE_MILS);
});

for (const cap of ["maxCostUsd", "budgetUsd"]) {
  testInBothForms(`a group shrinks to fit ${cap}`, async (run) => {
    const { client, ledger, sizes } = batchRig({ latencyMs: 5 });
    const sink = rolloutsToR2(memoryBucket());
    const options = { ...QUIET, batch: 8, [cap]: usd(11.5) };
    const { result } = await rejection(run(client, variants(32, 8), sink, options), SpendCapError);
    assert.deepEqual([sizes, result.ok, result.remaining], [[8, 3], 11, 21]);
    assert.equal(ledger.peakSpentMils, 11 * PRICE_MILS);
  });

  testInBothForms(`a lost batch counts against ${cap}`, async (run) => {
    const { client, ledger, sizes } = batchRig({ faults: [{ drop: true }] });
    const sink = rolloutsToR2(memoryBucket());
    const options = { ...QUIET, batch: 4, [cap]: usd(6) };
    const { result } = await rejection(run(client, variants(4, 4), sink, options), SpendCapError);
    assert.deepEqual([sizes, result.ok, result.unconfirmedUsd], [[4, 1, 1], 2, usd(4)]);
    assert.equal(ledger.peakSpentMils, 6 * PRICE_MILS);
    assert.match(result.warnings[0], /A batch failed and its price counts as spent/);
  });
}

test("the whole videos of a reply that is cut short are kept", async () => {
  const { client, ledger, sizes } = batchRig({ faults: [{ truncate: true }] });
  const result = await client.predictMany(variants(8, 8), collector(), { ...QUIET, batch: 8 });
  const boughtAgain = sizes.length - 1;
  assert.ok(boughtAgain > 0 && boughtAgain <= 5, String(sizes));
  assert.deepEqual([result.ok, result.costUsd], [8, usd(8 + boughtAgain)]);
  assert.equal(ledger.spentMils, (8 + boughtAgain) * PRICE_MILS);
});

test("a batch is sent again only if it was turned away", async () => {
  for (
    const [fault, expected] of [
      [{ status: 429 }, [2, 2]],
      [{ status: 503, times: 3 }, [2, 2, 2, 2]],
      [{ redirects: 2 }, [2]],
      [{ status: 500, afterDebit: true }, [2, 1, 1]],
      [{ status: 422 }, [2, 1, 1]],
      [{ status: 504 }, [2, 1, 1]],
      [{ status: 408 }, [2, 1, 1]],
    ]
  ) {
    const { client, ledger, sizes } = batchRig({ faults: [fault] });
    const { ok } = await client.predictMany(variants(2, 2), collector(), { ...QUIET, batch: 2 });
    assert.deepEqual([fault, sizes, ok, ledger.spentMils], [fault, expected, 2, 2 * PRICE_MILS]);
  }
});

test("a run stops sending batches if each of them loses its reply", async () => {
  const { client, sizes } = batchRig({}, (send) => send().then(() => Promise.reject(new Error())));
  const options = { ...QUIET, batch: 2, concurrency: 1 };
  const result = await client.predictMany(variants(60, 2), collector(), options);
  assert.deepEqual([result.ok, sizes.filter((size) => size > 1).length], [60, 3]);
  assert.match(result.warnings.at(-1), /Batches keep failing/);
});

test("a low balance buys the rows that it covers", async () => {
  const { client } = batchRig({ balanceUsd: usd(3) });
  const running = client.predictMany(variants(8, 8), collector(), { ...QUIET, batch: 8 });
  const { result, statusCode } = await rejection(running);
  assert.deepEqual([statusCode, result.ok], [402, 3]);
});

test("a row with a receipt is fetched, and not put in a batch", async () => {
  const { client, emulator, ledger, sizes } = batchRig();
  const bucket = memoryBucket();
  emulator.inject({ route: "download", status: 500, times: Infinity });
  const first = { ...QUIET, limit: 2, outageWaitMs: 0 };
  await client.predictMany(variants(5, 5), rolloutsToR2(bucket), first).catch(() => {});
  emulator.clearFaults();
  const options = { ...QUIET, batch: 5 };
  const { ok } = await client.predictMany(variants(5, 5), rolloutsToR2(bucket), options);
  assert.deepEqual([ok, sizes, ledger.spentMils], [5, [1, 1, 3], 5 * PRICE_MILS]);
});

test("a stream that waits for its records is not kept waiting for a full batch", async () => {
  const { client, sizes } = batchRig();
  const { writable, readable } = client.predictMany({ ...QUIET, batch: 8 });
  const [writer, reader] = [writable.getWriter(), readable.getReader()];
  for (const each of variants(2, 2)) writer.write(each);
  assert.deepEqual(ids([(await reader.read()).value, (await reader.read()).value]).length, 2);
  await writer.close();
  assert.deepEqual([(await reader.read()).done, sizes], [true, [2]]);
});

testInBothForms("a stop saves the batches in flight, and sends no more", async (run) => {
  const { client, ledger, sizes } = batchRig({ latencyMs: 30 });
  const stop = new AbortController();
  const options = { ...QUIET, batch: 4, concurrency: 2, stopSignal: stop.signal };
  const running = run(client, variants(400, 4), rolloutsToR2(memoryBucket()), options);
  await until(() => sizes.length > 0);
  stop.abort();
  const { ok, stoppedBy } = await running;
  assert.deepEqual([stoppedBy, ok, ok * PRICE_MILS], [
    "stopSignal",
    4 * sizes.length,
    ledger.spentMils,
  ]);
});

test("an abort says that the rows of a batch will cost again", async () => {
  const { client, ledger } = batchRig({ faults: [{ hang: true }] });
  const [abort, warnings] = [new AbortController(), []];
  const options = { batch: 4, signal: abort.signal, onWarning: (text) => warnings.push(text) };
  const running = client.predictMany(variants(4, 4), collector(), { ...QUIET, ...options });
  await until(() => ledger.debits > 0);
  abort.abort(new Error("enough"));
  await rejection(running, Error, /enough/);
  assert.match(warnings.join(), /lost 4 rows \(\$0.0100\).*pays again/);
});

test("a stage that drops the rows of a batch is told that they will cost again", async () => {
  const sink = rolloutsToR2(memoryBucket());
  const stage = rig().client.predictMany({ ...QUIET, batch: 4, resume: sink });
  const dropAll = new TransformStream({ transform() {} });
  await streamOf(variants(4, 4)).pipeThrough(stage).pipeThrough(dropAll).pipeTo(sink);
  assert.match((await stage.result).warnings.join(), /dropped 4 rows.*would pay for again/);
});

test("any mix of frames, bad rows and options ends, and pays once for each good row", async () => {
  const job = fc.record({
    frames: fc.array(fc.integer({ min: -1, max: 3 }), { maxLength: 40, size: "max" }),
    batch: fc.integer({ min: 2, max: 5 }),
    concurrency: fc.integer({ min: 1, max: 3 }),
    ordered: fc.boolean(),
    limit: fc.option(fc.nat(20), { nil: undefined }),
    isStream: fc.boolean(),
  });
  await fc.assert(
    fc.asyncProperty(job, async ({ frames, isStream, ...options }) => {
      const { client, ledger, sizes } = batchRig();
      const source = frames.map((frame, i) =>
        row(i, { frameBytes: frame < 0 ? new Uint8Array(1) : png(frame) })
      );
      const sink = collector();
      await client.predictMany(isStream ? streamOf(source) : source, sink, {
        ...QUIET,
        ...options,
      });
      const expected = ids(source.filter((_, i) => frames[i] >= 0)).slice(0, options.limit);
      assert.deepEqual(options.ordered ? ids(sink.records) : ids(sink.records).sort(), expected);
      assert.equal(ledger.spentMils, expected.length * PRICE_MILS);
      assert.ok(sizes.every((size) => size <= options.batch));
    }),
    { seed: 20, numRuns: 60 },
  );
});
