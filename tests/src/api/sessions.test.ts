import assert from "node:assert/strict";
import { test } from "node:test";
import {
  Client,
  InputValidationError,
  InsufficientCreditsError,
  ServerError,
} from "../../../mod.ts";
import { collect, npy, pixels, png, rejection, rig, TINY, until } from "../../support/rig.ts";
import { ledgerAt, serve } from "../../support/servers.ts";

const initialFrame = png();
const deletes = (seen) => seen("session").filter(({ method }) => method === "DELETE").length;

for (const olderServer of [false, true]) {
  const variant = olderServer ? ", with no ws_url" : "";
  test(`a session streams frames over a real WebSocket${variant}`, async () => {
    await using server = await serve("engine", { model: TINY, apiKey: "dre_key", olderServer });
    const ws = "ws";
    const WebSocket = globalThis.WebSocket ? undefined : (await import(ws)).WebSocket;
    {
      await using client = new Client({ baseUrl: server.url, apiKey: "dre_key", WebSocket });
      const session = await client.sessions.create({
        model: "dreamdojo-2b-gr1",
        initialFrame,
        seed: 1,
      });
      const [first, second] = await Promise.all(
        [npy(), npy(1, 2)].map((actions) => collect(session.submitActions(actions))),
      );
      assert.deepEqual([first.length, second.length, first[0]], [5, 2, pixels()]);
      assert.deepEqual([session.framesStreamed, session.billing.debitedMils, session.closed], [
        7,
        35,
        false,
      ]);
    }
    assert.equal((await ledgerAt(server.url)).spentMils, 35);
  });
}

test("with no WebSocket, a session is refused before its advance", {
  skip: Boolean(globalThis.WebSocket),
}, async () => {
  const { client, ledger } = rig({}, { WebSocket: undefined });
  await rejection(client.sessions.create({ initialFrame }), InputValidationError, /from "ws"/);
  assert.equal(ledger.debits, 0);
});

test("closing settles the bill once, and bad actions do not close", async () => {
  const { client, ledger, seen } = rig();
  const session = await client.sessions.create({ initialFrame });
  await rejection(collect(session.submitActions(npy(0, 3))), InputValidationError);
  assert.ok(ledger.spentMils > 0 && !session.closed);
  await Promise.all([session.close(), session.close(), client.close()]);
  assert.deepEqual([ledger.spentMils, deletes(seen)], [0, 1]);
  await rejection(collect(session.submitActions(npy())), InputValidationError, /closed/);
});

test("cancelling, aborting and failing each settle the bill", async () => {
  const endings = {
    async cancel(session) {
      for await (const _ of session.submitActions(npy())) break;
    },
    async abort(session) {
      const controller = new AbortController();
      const reader = session.submitActions(npy(), { signal: controller.signal }).getReader();
      await reader.read();
      controller.abort("enough");
      assert.equal(await rejection(reader.read()), "enough");
    },
    fail: (session) =>
      rejection(collect(session.submitActions(npy(0, 400))), InsufficientCreditsError),
  };
  for (const end of Object.values(endings)) {
    const { client, ledger, seen } = rig({ balanceUsd: 0.06 });
    const session = await client.sessions.create({ initialFrame });
    await end(session);
    assert.deepEqual([session.closed, deletes(seen), ledger.entries.at(-1).kind], [
      true,
      1,
      "refund",
    ]);
  }
});

test("a socket that is refused or silent fails the stream, and settles the bill", async () => {
  class Silent extends EventTarget {
    send() {}
    close() {}
  }
  for (
    const [WebSocket, pattern] of [[Silent, /silent/], [
      rig().emulator.clientOptions.WebSocket,
      /closed the connection/,
    ]]
  ) {
    const { client, ledger } = rig({}, { WebSocket });
    const session = await client.sessions.create({ initialFrame, timeoutMs: 500 });
    await rejection(collect(session.submitActions(npy())), ServerError, pattern);
    assert.equal(ledger.spentMils, 0);
  }
});

test("a session that starts after its caller has aborted is settled too", async () => {
  const controller = new AbortController();
  const { emulator, ledger } = rig();
  const fetch = (url, init) => {
    if (init.method === "POST") controller.abort("enough");
    return emulator.fetch(url, init);
  };
  const { client } = rig({}, { fetch });
  assert.equal(
    await rejection(client.sessions.create({ initialFrame, signal: controller.signal })),
    "enough",
  );
  await until(() => ledger.entries.at(-1).kind === "refund");
  assert.equal(ledger.spentMils, 0);
});

test("a lost reply starts no second session, and a failed close can be repeated", async () => {
  const { client, emulator, ledger } = rig({ faults: [{ route: "session", drop: true }] });
  await rejection(client.sessions.create({ initialFrame }), ServerError);
  assert.equal(ledger.debits, 1);

  const session = await client.sessions.create({ initialFrame });
  emulator.inject({ route: "session", status: 500 });
  await rejection(session.close(), ServerError);
  await session.close();
  assert.equal(ledger.debits, 1);
});
