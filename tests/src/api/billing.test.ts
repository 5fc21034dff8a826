import assert from "node:assert/strict";
import { test } from "node:test";
import {
  AuthError,
  InputValidationError,
  InsufficientCreditsError,
  ServerError,
} from "../../../mod.ts";
import { npy, png, rejection, rig } from "../../support/rig.ts";

const request = { frameBytes: png(), actionsBytes: npy() };

test("the balance and the ledger are exact in mils, refunds included", async () => {
  const { client } = rig({ balanceUsd: 5, faults: [{ status: 500, afterDebit: true }] });
  await rejection(client.predict(request), ServerError);
  const { requestId } = await client.predict(request);
  assert.deepEqual(await client.billing.balance(), {
    customerId: "cus_emulator",
    balanceMils: 49_975,
    balanceCents: 500,
    balanceUsd: 4.9975,
  });
  const lines = await client.billing.transactions({ limit: 3 });
  assert.deepEqual(lines.map((line) => [line.kind, line.amountMils, line.balanceAfterUsd]), [
    ["debit", -25, 4.9975],
    ["refund", 25, 5],
    ["debit", -25, 4.9975],
  ]);
  assert.equal(lines[0].id, requestId);
  assert.equal((await client.billing.transactions({ limit: 5000 })).length, 4);
});

test("an older server's cents become mils", async () => {
  const { client } = rig({ olderServer: true, balanceUsd: 1.23 });
  assert.equal((await client.billing.balance()).balanceMils, 12_300);
  assert.equal((await client.billing.transactions())[0].amountMils, 12_300);
});

test("a top-up keeps to the vendor's bounds, and ends the 402s once it is paid", async () => {
  const { client, emulator, seen } = rig({ balanceUsd: 0.001 });
  for (const amountUsd of [4.99, 10_000.01, NaN, "25", undefined]) {
    await rejection(client.billing.topup({ amountUsd }), InputValidationError, /5 to 10,000/);
  }
  await rejection(client.billing.transactions({ limit: 0 }), InputValidationError);
  assert.equal(seen("billing").length, 0);

  const short = await rejection(client.predict(request), InsufficientCreditsError);
  assert.deepEqual([short.balanceMils, short.requestedMils], [10, 25]);
  const checkout = await client.billing.topup({ amountUsd: 19.99 });
  assert.deepEqual([checkout.amountCents, checkout.amountUsd], [1999, 19.99]);
  await emulator.fetch(checkout.url);
  assert.equal((await client.predict(request)).frameCount, 5);
});

test("a wrong key is a 401, and a server with no ledger a 503", async () => {
  await rejection(
    rig({ apiKey: "right" }, { apiKey: "wrong" }).client.billing.balance(),
    AuthError,
    /DREAM_API_KEY/,
  );
  assert.equal(
    (await rejection(rig({ billing: false }).client.billing.balance(), ServerError)).statusCode,
    503,
  );
});
