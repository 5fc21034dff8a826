// The promises about money when the engine misbehaves, each judged by the emulator's ledger.
import assert from "node:assert/strict";
import fc from "fast-check";
import {
  Client,
  DreamError,
  InputValidationError,
  InsufficientCreditsError,
  ServerError,
  SpendCapError,
  StorageError,
} from "../../../../mod.ts";
import { testInBothForms } from "../../../support/forms.ts";
import { fuzzing } from "../../../support/fuzzing.ts";
import {
  collector,
  ids,
  PRICE_MILS,
  QUICK_RETRY,
  rejection,
  rig,
  rows,
  TINY,
  until,
  usd,
} from "../../../support/rig.ts";
import { ledgerAt, serve } from "../../../support/servers.ts";
import { openSite } from "../../../support/stores.ts";

// The attempts are for a busy machine, on which healthy requests time out too.
const IMPATIENT = { timeoutMs: 300, retry: { ...QUICK_RETRY, maxAttempts: 10 } };
const mils = (dollars) => Math.round(dollars * 10_000);

for (
  const [name, fault] of Object.entries({
    "drops the socket": { drop: true },
    "answers 504": { status: 504, afterDebit: true },
    "answers 524": { status: 524, afterDebit: true },
    "outlasts the timeout": { hang: true },
  })
) {
  testInBothForms(`the engine debits, then ${name}`, async (run) => {
    for (const server of [{}, { idempotency: false }, { olderServer: true }]) {
      const { client, ledger } = rig(
        { ...server, faults: [{ ...fault, skip: 2 }] },
        fault.hang ? IMPATIENT : {},
      );
      const result = await run(client, rows(3), collector(), {
        concurrency: 1,
        onWarning() {},
      });
      const extraMils = ledger.spentMils - 3 * PRICE_MILS;
      assert.deepEqual([result.ok, result.costUsd, extraMils > 0], [
        3,
        usd(3),
        Object.keys(server).length > 0,
      ]);
      assert.ok(mils(result.unconfirmedUsd) >= Math.max(extraMils, PRICE_MILS));
    }
  });
}

testInBothForms("a retry that finds its rollout still running waits for it", async (run) => {
  const { client, ledger, seen } = rig({ latencyMs: 1000 }, IMPATIENT);
  const result = await run(client, rows(1), collector());
  assert.ok(seen("predict").length > 2);
  assert.deepEqual([result.ok, ledger.debits], [1, 1]);
});

testInBothForms(
  "with retries off, a warm connection that drops gets exactly one POST",
  async (run) => {
    await using server = await serve("engine", {
      model: TINY,
      idempotency: false,
      faults: [{ drop: true, skip: 2 }],
    });
    const client = new Client({ baseUrl: server.url, retry: { maxAttempts: 1 } });
    const result = await run(client, rows(3), collector(), { concurrency: 1 });
    assert.deepEqual([result.ok, result.failed, result.unconfirmedUsd], [2, 1, usd(1)]);
    assert.equal((await ledgerAt(server.url)).debits, 3);
  },
);

testInBothForms(
  "303, 303 again, then the video, with the first GET dropped, is one POST",
  async (run) => {
    for (const olderServer of [false, true]) {
      const faults = [{ redirects: 2, skip: Number(olderServer) }, {
        route: "result",
        drop: true,
        afterDebit: false,
      }];
      await using server = await serve("engine", {
        model: TINY,
        idempotency: false,
        olderServer,
        apiKey: "k",
        faults,
      });
      const client = new Client({ baseUrl: server.url, apiKey: "k", retry: QUICK_RETRY });
      const result = await run(client, rows(1), collector());
      assert.deepEqual([result.ok, result.unconfirmedUsd, (await ledgerAt(server.url)).debits], [
        1,
        0,
        1,
      ]);
    }
  },
);

testInBothForms(
  "a result that cannot be fetched after a 303 is unconfirmed, and not posted again",
  async (run) => {
    const { client, ledger, seen } = rig({
      faults: [{ redirects: 1 }, { route: "result", status: 503, times: Infinity }],
    });
    const options = { outageWaitMs: 0, onWarning() {} };
    const { result } = await rejection(run(client, rows(1), collector(), options), ServerError);
    // After a 303 the engine works in the background, so it may debit after the run has ended.
    await until(() => ledger.debits > 0);
    assert.deepEqual(
      [result.failed, result.unconfirmedUsd, seen("predict").length, ledger.debits],
      [1, usd(1), 1, 1],
    );
  },
);

testInBothForms(
  "after a 303, a refusal that may be the host's own stays unconfirmed",
  async (run) => {
    for (
      const faults of [[{ redirects: 1 }, { route: "result", status: 410 }], [{
        status: 408,
        afterDebit: true,
      }]]
    ) {
      const result = await run(rig({ faults }).client, rows(1), collector());
      assert.deepEqual([result.failed, result.unconfirmedUsd], [1, usd(1)]);
    }
  },
);

testInBothForms(
  "a 409 after a 303, and an envelope that is cut short, are asked for again",
  async (run) => {
    for (
      const faults of [[{ redirects: 1 }, { route: "result", status: 409 }], [{ truncate: true }]]
    ) {
      const { client, ledger } = rig({ faults });
      const result = await run(client, rows(1), collector());
      assert.deepEqual([result.ok, result.costUsd, ledger.debits], [1, usd(1), 1]);
    }
  },
);

testInBothForms("a stray 404 does not lead to the route that has no keys", async (run) => {
  for (
    const faults of [[{ drop: true }, { status: 404 }], [{ status: 404, skip: 1 }, { drop: true }]]
  ) {
    const { client, ledger, seen } = rig({ faults });
    for (const _ of ["run", "rerun"]) {
      await run(client, rows(3), collector(), { concurrency: 1 });
    }
    assert.deepEqual(
      [ledger.debits, seen("predict").filter(({ path }) => path !== "/v1/rollouts")],
      [3, []],
    );
  }
});

testInBothForms(
  "a download that is refused, on a server that cannot refresh it, is not bought again",
  async (run) => {
    for (const times of [1, Infinity]) {
      const { client, ledger } = rig({
        faults: [{ route: "download", status: 403, times }, {
          route: "envelope",
          status: 404,
          times,
        }],
      });
      const result = await run(client, rows(1), collector());
      assert.deepEqual([result.ok, ledger.debits], [times === 1 ? 1 : 0, 1]);
    }
  },
);

testInBothForms(
  "a download that is cut short, fails or has expired is repeated alone",
  async (run) => {
    for (
      const fault of [
        { truncate: true },
        { drop: true },
        { status: 500 },
        { status: 404 },
        "expire",
      ]
    ) {
      let struck = false;
      const faults = ({ route }) => {
        if (route !== "download" || struck) return;
        struck = true;
        return fault === "expire" ? emulator.expireUrls() : fault;
      };
      const { client, emulator, ledger, seen } = rig({ idempotency: false, faults }, {
        retry: { ...QUICK_RETRY, maxAttempts: 1 },
      });
      const result = await run(client, rows(1), collector());
      assert.deepEqual([result.ok, ledger.debits, seen("download").length], [1, 1, 2]);
      if (fault === "expire") assert.equal(seen("envelope").length, 1);
    }
  },
);

testInBothForms(
  "a replayed video that is gone is bought under the next key, within the cap",
  async (run) => {
    const { client, emulator, ledger } = rig();
    await run(client, rows(1), collector());
    emulator.loseVideos();
    await rejection(run(client, rows(1), collector(), { maxCostUsd: usd(1) }), SpendCapError);
    assert.equal(ledger.debits, 1);
    for (const _ of ["buys", "replays"]) {
      assert.equal((await run(client, rows(1), collector(), { maxCostUsd: usd(2) })).ok, 1);
      assert.equal(ledger.debits, 2);
    }
  },
);

testInBothForms(
  "a server that loses even its new videos is not paid again and again",
  async (run) => {
    const { client, ledger } = rig({
      faults: [{ route: "download", status: 404, times: Infinity }],
    });
    for (const _ of ["run", "rerun"]) {
      assert.equal((await run(client, rows(1), collector())).failed, 1);
    }
    assert.equal(ledger.debits, 2);
  },
);

testInBothForms("a row's key is the same in every release", async (run) => {
  const { client, seen } = rig();
  const frameBytes = Uint8Array.from(
    atob(
      "iVBORw0KGgoAAAANSUhEUgAAABAAAAAMCAAAAABOjGJdAAAADElEQVR4nGNgGD4AAADMAAFl9OdiAAAAAElFTkSuQmCC",
    ),
    (c) => c.charCodeAt(0),
  );
  await run(client, [{ ...rows(1)[0], frameBytes }], collector(), {
    numSteps: 8,
    guidance: 1.5,
  });
  assert.equal(
    seen("predict")[0].headers["idempotency-key"],
    "c777663f-fd45-44f5-8adb-0beae0606e6d",
  );
});

testInBothForms("Retry-After, as seconds or as a date, holds back the whole pool", async (run) => {
  for (const asDate of [false, true]) {
    let resumeAt;
    const faults = ({ route }) => {
      if (route !== "predict" || resumeAt) return;
      resumeAt = asDate ? Math.ceil(Date.now() / 1000 + 0.3) * 1000 : Date.now() + 300;
      return { status: 429, retryAfter: asDate ? new Date(resumeAt).toUTCString() : 0.3 };
    };
    const { client, ledger, seen } = rig({ faults, latencyMs: 30 });
    const result = await run(client, rows(12), collector(), { concurrency: 3 });
    assert.ok(seen("predict").slice(3).every(({ at }) => at >= resumeAt - 3));
    assert.deepEqual([result.ok, result.unconfirmedUsd, ledger.debits], [12, 0, 12]);
  }
});

testInBothForms("after a 402, the rows in flight are saved and listed", async (run) => {
  await using site = await openSite();
  const { client, ledger } = rig({ balanceUsd: usd(3) + 0.001, latencyMs: 60 });
  const error = await rejection(
    run(client, rows(20), site.sink("out")),
    InsufficientCreditsError,
    /balance is \$0\.0010.*dream topup/,
  );
  assert.deepEqual([error.result.ok, ledger.debits, (await site.table()).length], [3, 3, 3]);
});

testInBothForms("after a 422 and a sink that throws, the rerun pays once", async (run, form) => {
  const { client, ledger } = rig({ faults: [{ status: 422, skip: 3 }] });
  const sink = collector({
    write: ({ rowId }) => assert.notEqual(rowId, "ep_0005", "disk on fire"),
  });
  // A pipe rejects with the error of the sink itself, as every pipe does.
  const Class = form === "call" ? StorageError : assert.AssertionError;
  await rejection(run(client, rows(30), sink, { concurrency: 1 }), Class, /disk on fire/);
  assert.ok(ledger.debits <= 8);
  assert.equal((await run(client, rows(30), collector())).ok, 30);
  assert.equal(ledger.debits, 30);
});

testInBothForms("an engine that fails every row stops the run early", async (run) => {
  function* endless() {
    const [first] = rows(1);
    for (let i = 0; i < 50_000; i++) yield { ...first, rowId: `row ${i}` };
  }
  for (const fault of [{ status: 500, afterDebit: true }, { status: 422 }]) {
    const { client, ledger } = rig({ faults: [{ ...fault, times: Infinity }] });
    const { result } = await rejection(
      run(client, endless(), collector(), { onWarning() {} }),
      DreamError,
    );
    assert.ok(
      result.failed >= 10 && result.failed < 20 && /in a row have failed/.test(result.warnings[0]),
    );
    assert.equal(ledger.spentMils, 0);
  }
});

testInBothForms(
  "rows that always fail go last in the next run, so that they block no others",
  async (run) => {
    await using site = await openSite();
    const { emulator } = rig();
    const source = rows(16).map((each, i) => ({ ...each, seed: i < 12 ? 666 : 0 }));
    const fetch = (url, init) =>
      /666/.test(init.body?.get("params"))
        ? Response.json({ detail: "The engine failed" }, { status: 500 })
        : emulator.fetch(url, init);
    const runAll = () =>
      run(rig({}, { fetch }).client, source, site.sink("out"), {
        concurrency: 1,
        onWarning() {},
      });
    assert.equal((await rejection(runAll(), ServerError)).result.ok, 0);
    assert.equal((await runAll().catch(({ result }) => result)).ok, 4);
  },
);

testInBothForms(
  "the cap is a clean halt that says what is left, and the next run goes on",
  async (run) => {
    await using site = await openSite();
    const { client, ledger } = rig({ latencyMs: 10 });
    const error = await rejection(
      run(client, rows(10), site.sink("out"), { maxCostUsd: usd(3.9), concurrency: 8 }),
      SpendCapError,
      /7 rows left/,
    );
    assert.deepEqual([error.result.failed, error.result.stoppedBy, ledger.peakSpentMils], [
      0,
      "maxCostUsd",
      3 * PRICE_MILS,
    ]);
    await site.assertHolds(ids(rows(3)));
    const result = await run(client, rows(10), site.sink("out"), { maxCostUsd: usd(7) });
    assert.deepEqual([result.ok, result.reused, ledger.debits], [7, 3, 10]);
  },
);

testInBothForms(
  "a refused attempt frees its share of the cap, and an unconfirmed one does not",
  async (run) => {
    const refused = rig({ faults: [{ status: 503, times: 2 }] });
    assert.equal(
      (await run(refused.client, rows(4), collector(), { maxCostUsd: usd(4) })).ok,
      4,
    );
    const lost = rig({ idempotency: false, faults: [{ drop: true, times: 2 }] });
    const { result } = await rejection(
      run(lost.client, rows(4), collector(), { maxCostUsd: usd(4) }),
      SpendCapError,
    );
    assert.deepEqual([result.ok, result.unconfirmedUsd, lost.ledger.debits], [2, usd(2), 4]);
  },
);

testInBothForms("with no price from the server, a capped run is refused", async (run) => {
  const { client, ledger } = rig({ model: { ...TINY, pricePerFrameUsd: null } });
  await rejection(
    run(client, rows(1), collector(), { maxCostUsd: 5 }),
    InputValidationError,
    /names no price/,
  );
  assert.equal(ledger.debits, 0);
  assert.equal((await run(client, rows(1), collector())).costUsd, usd(1));
});

const FAULTS = {
  predict: [
    { drop: true },
    { drop: true, afterDebit: false },
    { status: 504, afterDebit: true },
    { status: 502 },
    { status: 503 },
    { status: 429 },
    { status: 500, afterDebit: true },
    { redirects: 2 },
  ],
  result: [{ drop: true }, { status: 503 }],
  download: [{ drop: true }, { truncate: true }, { status: 403 }],
};

testInBothForms("whatever the faults, caps and stops, the promises hold", async (run) => {
  const job = fc.record({
    server: fc.constantFrom({}, {}, { idempotency: false }, { olderServer: true }),
    count: fc.integer({ min: 1, max: 12 }),
    runs: fc.array(
      fc.record({
        dice: fc.array(fc.nat(19), { maxLength: 40, size: "max" }),
        concurrency: fc.integer({ min: 1, max: 6 }),
        capMils: fc.option(fc.nat(10 * PRICE_MILS), { nil: Infinity, freq: 2 }),
        stopAt: fc.nat(40),
        stopBy: fc.constantFrom("stopSignal", "signal"),
      }),
      { minLength: 1, maxLength: 3 },
    ),
  });
  const expected = new Map();
  await run(
    rig().client,
    rows(12),
    collector({ write: ({ rowId, mp4Bytes }) => expected.set(rowId, mp4Bytes) }),
  );

  await fc.assert(
    fc.asyncProperty(job, async ({ server, count, runs }) => {
      await using site = await openSite();
      let decide = () => undefined;
      const { client, emulator, ledger } = rig({ ...server, faults: (request) => decide(request) });
      const hasKeys = Object.keys(server).length === 0;

      for (const { dice, concurrency, capMils, stopAt, stopBy } of runs) {
        const stop = new AbortController();
        let requests = 0;
        decide = ({ route }) => {
          if (requests === stopAt) stop.abort("stopped");
          return FAULTS[route]?.[dice[requests++]];
        };
        const { spentMils: before, balanceMils, entries: { length: lines } } = ledger;
        const options = {
          concurrency,
          maxCostUsd: capMils / 10_000,
          [stopBy]: stop.signal,
          onWarning() {},
        };
        const result = await run(client, rows(count), site.sink("out"), options).catch(
          (error) => {
            if (error !== "stopped") assert.ok(error instanceof SpendCapError, error.stack);
            return error.result;
          },
        );
        decide = () => undefined;
        await until(async () =>
          (await (await emulator.fetch("http://engine.test/v1/status")).json()).running === 0
        );
        for (const { balanceAfterMils } of ledger.entries.slice(lines)) {
          assert.ok(balanceMils - balanceAfterMils <= capMils, "the ledger passed the cap");
        }
        if (!result) continue;
        assert.ok(mils(result.costUsd + result.unconfirmedUsd) <= capMils);
        assert.ok(
          ledger.spentMils - before - mils(result.costUsd) <= mils(result.unconfirmedUsd),
          "an excess was not reported",
        );
      }

      await run(client, rows(count), site.sink("out"), { onWarning() {} });
      if (hasKeys) assert.equal(ledger.debits, count);
      for (const { row_id, file_name } of await site.assertHolds(ids(rows(count)))) {
        assert.deepEqual(await site.read(`out/${file_name}`), expected.get(row_id));
      }
      assert.deepEqual(await site.failures(), []);
    }),
    fuzzing(20),
  );
});
