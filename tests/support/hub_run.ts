// Runs rows into a dataset of the stand-in Hub, and looks at what it holds.
import assert from "node:assert/strict";
import { parquetReadObjects } from "hyparquet";
import { rolloutsToHf } from "../../io/hf.ts";
import { storeAt } from "../../io/store/locate.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import { openHub } from "./hub.ts";
import { collect, rig, streamOf } from "./rig.ts";
import { onWorkers } from "./servers.ts";

export const OUT = "lab/out";

export const counts = ({ ok, reused, failed }) => [ok, reused, failed];

/** The records of some rows, from an engine of their own. */
export const recordsFor = (rows) =>
  collect(streamOf(rows).pipeThrough(rig().client.predictMany({ ordered: true })));

/** A Hub, an engine, and a spool of their own where there is a disk. */
export async function openHubRig({ limits, engine } = {}) {
  const host = "./host.ts";
  const folder = onWorkers ? undefined : (await import(host)).tempFolder();
  const hub = await openHub(limits);
  const { client, emulator, ledger } = rig(engine);
  const sink = (options) =>
    rolloutsToHf(OUT, { ...hub.options, spoolDir: folder?.root, ...options });

  /** The rows of each shard, as any parquet reader sees them. */
  async function shards() {
    const keys = (await hub.repo(OUT)).files.filter((key) => key.startsWith("metadata/"));
    return await Promise.all(
      keys.map(async (key) =>
        parquetReadObjects({ file: new Uint8Array(await hub.read(OUT, key)).buffer, utf8: false })
      ),
    );
  }
  return {
    hub,
    client,
    emulator,
    ledger,
    folder,
    sink,
    shards,
    run: (source, sinkOptions, options) =>
      client.predictMany(source, sink(sinkOptions), {
        progress: false,
        onWarning() {},
        ...options,
      }),
    /** A client that cannot tell the emulator, or its videos, from the real engine's. */
    realClient: () =>
      rig({}, {
        async fetch(url, init) {
          const reply = await emulator.fetch(url, init);
          reply.headers.delete("x-dream-emulator");
          if (!url.includes("/videos/")) return reply;
          return new Response(new Uint8Array(await reply.arrayBuffer()).fill(0x20, 40, 41));
        },
      }).client,
    /** The commits that the sink made. */
    commits: async () =>
      (await hub.repo(OUT)).commits.slice(1).filter(({ title }) => title !== "seed"),
    /** Checks that the table lists these ids once each, and that each has a whole video of its own. */
    async assertHolds(rowIds) {
      const listed = (await shards()).flat();
      assert.deepEqual(listed.map(({ row_id }) => row_id).sort(), [...rowIds].sort());
      assert.equal(
        new Set(listed.map(({ file_name }) => file_name.toLowerCase())).size,
        listed.length,
      );
      const store = storeAt(`hf://datasets/${OUT}`, hub.options);
      for (const { file_name } of listed) assert.ok(inspectMp4((await store.get(file_name)).bytes));
      return listed;
    },
    async [Symbol.asyncDispose]() {
      await hub.close();
      folder?.[Symbol.dispose]();
    },
  };
}
