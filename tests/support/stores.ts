// One destination of each kind that this runtime has, for tests that must hold on all of them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { parquetReadObjects } from "hyparquet";
import { framesFromDir, rolloutsToDir } from "../../io/dir.ts";
import { framesFromR2, rolloutsToR2 } from "../../io/r2.ts";
import { framesFromS3, rolloutsToS3 } from "../../io/s3.ts";
import { DirStore } from "../../io/store/dir_store.ts";
import { R2Store } from "../../io/store/r2_store.ts";
import { S3Store } from "../../io/store/s3_store.ts";
import { listAll } from "../../io/store/store.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import { onWorkers, s3Config, serve } from "./servers.ts";

const BACKENDS = {
  async folder() {
    const host = "./host.ts";
    const folder = (await import(host)).tempFolder();
    return {
      store: new DirStore(folder.root),
      source: (path, options) => framesFromDir(folder.path(path), options),
      sink: (path, options) => rolloutsToDir(folder.path(path), options),
      [Symbol.asyncDispose]: () => Promise.resolve(folder[Symbol.dispose]()),
    };
  },
  R2() {
    const { BUCKET } = globalThis.workerEnv;
    const root = crypto.randomUUID();
    return {
      store: new R2Store(BUCKET, root),
      source: (path, options) => framesFromR2(BUCKET, { prefix: `${root}/${path}`, ...options }),
      sink: (path, options) => rolloutsToR2(BUCKET, { prefix: `${root}/${path}`, ...options }),
      [Symbol.asyncDispose]: () => Promise.resolve(),
    };
  },
  async S3() {
    const server = await serve("s3");
    const config = s3Config(server.url);
    return {
      config,
      store: new S3Store("s3://robots/root", { config }),
      source: (path, options) => framesFromS3(`s3://robots/root/${path}`, { config, ...options }),
      sink: (path, options) => rolloutsToS3(`s3://robots/root/${path}`, { config, ...options }),
      [Symbol.asyncDispose]: server.close,
    };
  },
};

/** The store that needs no server: R2 on Workers, and a folder elsewhere. */
export const NATIVE = onWorkers ? "R2" : "folder";

export async function openSite(backend = NATIVE) {
  const site = await BACKENDS[backend]();
  const { store } = site;
  const read = async (key) => (await store.get(key))?.bytes;
  const keys = async (folder) => (await listAll(store, folder)).map(({ key }) => key).sort();
  async function write(files) {
    for (const [key, bytes] of Object.entries(files)) await store.put(key, bytes);
  }
  async function table(folder = "out", name = "metadata.parquet") {
    const file = new Uint8Array(await read(`${folder}/${name}`)).buffer;
    return await parquetReadObjects({ file, utf8: false });
  }
  return Object.assign(site, {
    read,
    keys,
    write,
    table,
    async writeRows(rows, folder = "in") {
      for (const { rowId, frameBytes, actionsBytes } of rows) {
        await write({
          [`${folder}/${rowId}.png`]: frameBytes,
          [`${folder}/${rowId}.npy`]: actionsBytes,
        });
      }
    },
    async failures(folder = "out") {
      const lines = new TextDecoder().decode(
        await read(`${folder}/failures.jsonl`) ?? new Uint8Array(),
      );
      return lines.split("\n").filter(Boolean).map((line) => JSON.parse(line));
    },
    /** Checks that the table lists these ids once each, and that each has a whole video of its own. */
    async assertHolds(rowIds, folder = "out") {
      const listed = await table(folder);
      assert.deepEqual(listed.map(({ row_id }) => row_id).sort(), [...rowIds].sort());
      assert.equal(
        new Set(listed.map(({ file_name }) => file_name.toLowerCase())).size,
        listed.length,
      );
      for (const { file_name } of listed) {
        assert.ok(inspectMp4(await read(`${folder}/${file_name}`)), `${file_name} is not whole`);
      }
      return listed;
    },
  });
}

/** Makes a sink fail to save the video of one row. */
export function failingToSave(sink, rowId) {
  const { open } = sink;
  sink.open = async (options) => {
    const writer = await open(options);
    const save = (record) =>
      record.rowId === rowId ? Promise.reject(new Error("bad sector")) : writer.save(record);
    return { ...writer, save };
  };
  return sink;
}

/** Declares a test once for each backend that this runtime has. */
export function testOnEveryStore(name, body) {
  const missing = onWorkers ? "folder" : "R2";
  for (const backend of Object.keys(BACKENDS).filter((each) => each !== missing)) {
    test(`${name} (${backend})`, async () => {
      await using site = await openSite(backend);
      await body(site);
    });
  }
}
