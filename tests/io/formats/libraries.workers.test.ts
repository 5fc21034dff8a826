// The other tests run on workerd with `nodejs_compat`, which would hide a library's need for Node.
import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync } from "fflate/browser";
import { ROOT } from "../../../tools/environment.ts";
import { bundle, startWorker } from "../../../tools/workerd.ts";
import { listsOf, parquet, types } from "../../support/hub_parquet.ts";
import { npy, png, row, text } from "../../support/rig.ts";
import { asTensors, brotli, bytesOf, lz4Block } from "../../support/tables.ts";

const WORKER = `
import { framesFromR2 } from "@dream/engine/io/r2";

export default {
  async fetch(request, { BUCKET }) {
    const options = { ...await request.json(), frameField: "frame", actionsField: "actions" };
    const [listed] = await framesFromR2(BUCKET, options).list({ onWarning() {} });
    const { actionsBytes, metadata } = await listed.read();
    return Response.json([typeof Buffer, [...actionsBytes], metadata.task]);
  },
};`;

function tensorTable(codec, encode) {
  const columns = {
    frame: [types.bytes, [png()]],
    actions: [types.list(types.float), [listsOf(row(0)).flat()]],
    task: [types.text, ["füllen"]],
  };
  const tensors = asTensors({ actions: { shape: [4, 4] } });
  return parquet(columns, { codec, compressors: { [codec]: encode }, ...tensors });
}

test("every library for tables runs in a Worker without nodejs_compat", async () => {
  const csv = 'Trials "a"\r\nframe;actions;task\r\na.png;a.npy;"f\xfcllen"\r\n';
  const files = {
    "windows/t.csv": bytesOf(csv),
    "unicode/t.csv": Buffer.from(`\ufeff${csv}`, "utf16le"),
    "gzip/t.csv.gz": gzipSync(text(csv)),
    "brotli/t.parquet": tensorTable("BROTLI", brotli),
    "lz4/t.parquet": tensorTable("LZ4_RAW", lz4Block),
  };
  const script = await bundle({ stdin: { contents: WORKER, resolveDir: ROOT } });
  const worker = startWorker(script, { r2Buckets: ["BUCKET"] });
  try {
    const bucket = await worker.getR2Bucket("BUCKET");
    for (const [key, table] of Object.entries(files)) {
      const [prefix, name] = key.split("/");
      const card = `---\nconfigs:\n- config_name: default\n  data_files: ${name}\n---\n`;
      const folder = { [name]: table, "a.png": png(), "a.npy": npy(), "README.md": text(card) };
      for (const [path, bytes] of Object.entries(folder)) {
        await bucket.put(`${prefix}/${path}`, new Uint8Array(bytes));
      }
      const request = { method: "POST", body: JSON.stringify({ prefix }) };
      const reply = await worker.dispatchFetch("http://worker/", request);
      assert.equal(await reply.text(), JSON.stringify(["undefined", [...npy()], "füllen"]), key);
    }
  } finally {
    await worker.dispose();
  }
});
