// Makes the calls that test_same_requests.py makes with the vendor's client, from the same files.
import { readFile } from "node:fs/promises";
import process from "node:process";
import { Client, decodeNpy } from "../../../mod.ts";

const SLUG = "dreamdojo-2b-gr1";
const settings = { seed: 7, numSteps: 20, guidance: 1.5 };
const load = async (name: string) => decodeNpy(await readFile(name));
const [frameBytes, actionsBytes] = [await readFile("frame.png"), await readFile("actions.npy")];
const files = { startFrame: "frame.png", actions: "actions.npy" };

await using client = new Client();
const model = await client.models.get(SLUG);
const rollout = await model.predict(files);
await rollout.bytes();
await model.predict({ ...files, ...settings });

if (process.argv[2] === "current") {
  await client.models.list();
  await client.models.get("no/such model?é").catch(() => {});
  await client.healthz();
  await client.status();
  await client.specs();

  await model.predict({
    startFrame: "frame.jpg",
    actions: "actions.npy",
    score: true,
    mode: "async",
    webhookUrl: "https://hooks.invalid/done?é",
    idempotencyKey: "00000000-0000-4000-8000-000000000000",
  });
  const rows: number[][] = JSON.parse(await readFile("actions.json", "utf8"));
  await model.predict({ startFrame: await load("floats_chw.npy"), actions: rows });
  const { data, shape } = await load("bytes_hwc.npy");
  await model.predict({ startFrame: { data: Uint8Array.from(data), shape }, actions: rows });
  await model.predictBatch({ ...files, actions: await load("batch.npy"), ...settings });
  await client.predict({ frameBytes, actionsBytes });
  await client.predict({ frameBytes, actionsBytes, ...settings, guidance: 2 });
  await client.predictBatch({ frameBytes, actionsBytesList: [actionsBytes, actionsBytes] });

  await client.billing.balance();
  await client.billing.topup({ amountUsd: 19.99 });
  await client.billing.transactions();
  await client.billing.transactions({ limit: 1000 });
} else {
  await using session = await client.sessions.create({
    model: SLUG,
    initialFrame: "frame.png",
    seed: 7,
    numSteps: 20,
  });
  for (const options of [{}, { seed: 8, numSteps: 5 }]) {
    await session.submitActions("actions.npy", options).pipeTo(new WritableStream());
  }
}
