// Mistakes that new users have made. Each must be named, with what to do about it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Client, encodeNpy, InputValidationError, SpendCapError } from "../../../mod.ts";
import { testInBothForms } from "../../support/forms.ts";
import {
  collector,
  npy,
  rejection,
  rig,
  row,
  rows,
  streamOf,
  text,
  usd,
} from "../../support/rig.ts";
import { openSite } from "../../support/stores.ts";

/** Actions for a model of 384 columns, in which the first few columns have this value. */
function actionsOf(value, usedColumns) {
  const data = Float32Array.from({ length: 4 * 384 }, (_, i) => i % 384 < usedColumns ? value : 0);
  return encodeNpy({ data, shape: [4, 384] });
}

testInBothForms("joint angles in degrees are bought, with one warning", async (run) => {
  const { client } = rig({ model: { resolution: [12, 16], actionDim: 384, chunkSize: 2 } });
  async function warningsFor(actionsBytes) {
    const episodes = [row(0, { actionsBytes }), row(1, { actionsBytes })];
    const warnings = [];
    const onWarning = (message) => warnings.push(message);
    await client.estimateCost(episodes, { check: true, onWarning });
    assert.equal((await run(client, episodes, collector(), { onWarning })).ok, 2);
    return warnings;
  }
  const warnings = await warningsFor(actionsOf(-170, 7));
  assert.equal(warnings.length, 2);
  for (const each of warnings) assert.match(each, /^Row "ep_000.": .*-170.*actionsFromJoints/);
  assert.deepEqual(await warningsFor(actionsOf(2.5, 29)), []);
  // A GR-1's last waist joint has almost no range, so a right conversion can make it huge.
  assert.deepEqual(await warningsFor(actionsOf(5000, 1)), []);
});

test("a pipe says what a sink must be, and that rows are not records", async () => {
  await using site = await openSite();
  const { client, ledger } = rig();
  const records = () => streamOf(rows(1)).pipeThrough(client.predictMany());
  for (const stream of [records(), records().pipeThrough(new TransformStream(), {})]) {
    await rejection(stream.pipeTo("out"), InputValidationError, /rolloutsToDir\("out"\)/);
  }
  await rejection(streamOf(rows(1)).pipeTo(site.sink("out")), InputValidationError, /predictMany/);
  assert.ok(ledger.debits <= 1);
});

test("a client that is given the emulator itself names clientOptions", () => {
  assert.throws(() => new Client(rig().emulator), /Pass emulator\.clientOptions/);
});

test("the warning about failed rows says where they are", async () => {
  const warnings = [];
  const stage = rig().client.predictMany({ onWarning: (message) => warnings.push(message) });
  await streamOf([row(0, { actionsBytes: npy(0, 2, 7) })]).pipeThrough(stage).pipeTo(collector());
  assert.match(warnings.join(), /--robot.*Every failed row is in the result's "failures"/);
});

testInBothForms("at a cap, a rerun is advised only if it would go on", async (run) => {
  await using site = await openSite();
  const stop = (sink) => run(rig().client, rows(3), sink, { maxCostUsd: usd(1) });
  await rejection(stop(site.sink("out")), SpendCapError, /to do: run it again, or raise/);
  await rejection(stop(collector()), SpendCapError, /to do: raise maxCostUsd/);
});

test("a source that is a run's output, or has a metadata file, gets one piece of advice", async () => {
  await using site = await openSite();
  await rig().client.predictMany(rows(1), site.sink("out"));
  await rejection(site.source("out").list(), InputValidationError, /destination of a run/);

  const { frameBytes, actionsBytes } = row(0);
  const files = { "in/e0/rgb.png": frameBytes, "in/e0/actions.npy": actionsBytes };
  await site.write({ ...files, "in/metadata.csv": text("episode,task\ne0,pick\n") });
  const messages = [];
  const note = (message) => messages.push(message);
  await site.source("in").list({ onWarning: note }).catch((error) => note(error.message));
  assert.match(messages.join(), /\*\/rgb\.png/);
  assert.doesNotMatch(messages.join(), /dataset/);
});
