// The Hub's upload protocol. `@huggingface/hub` speaks it too, but wants every file of a commit as
// a blob at once, and bundles as its Node build, which a Worker cannot load without `node:fs`.
import * as z from "zod/mini";
import { asBytes, type Bytes, sha256, toBase64 } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe, redact } from "../../src/base/text.ts";
import { type HubConnection, readReply } from "./hub_connection.ts";

/** The content of a file, which is read only while it is needed. */
export type Content = () => Promise<Uint8Array>;

/** A line of a commit. */
export interface Operation {
  readonly key: "header" | "file" | "lfsFile" | "deletedFile";
  readonly value: object;
}

/** What the Hub is told of a file before it is sent. */
export interface Outline {
  readonly path: string;
  readonly size: number;
  /** Its start, in base64. */
  readonly sample: string;
}

interface Upload extends Outline {
  readonly oid: string;
  readonly read: Content;
}

const FILES_PER_REQUEST = 100;
// A Worker has six connections, and the engine's take most of them.
const FILES_AT_ONCE = 4;
const SAMPLE_BYTES = 512;
const LFS_JSON = "application/vnd.git-lfs+json";

const modes = z.object({ files: z.array(z.object({ path: z.string(), uploadMode: z.string() })) });
const link = z.object({ href: z.string(), header: z.nullish(z.record(z.string(), z.unknown())) });
const batch = z.object({
  objects: z.array(z.object({
    oid: z.string(),
    error: z.nullish(z.object({ message: z.string() })),
    actions: z.nullish(z.object({ upload: z.nullish(link) })),
  })),
});

/** Sends files to a dataset, ahead of the commit that names them. */
export class Uploader {
  readonly #hub: HubConnection;
  readonly #repo: string;
  readonly #action: string;

  constructor(hub: HubConnection, repo: string, action: string) {
    this.#hub = hub;
    this.#repo = repo;
    this.#action = action;
  }

  /** Asks which of some files must go through LFS. It takes the right to write. */
  async findLarge(outlines: readonly Outline[], signal?: AbortSignal): Promise<Set<string>> {
    const files = outlines.map(({ path, size, sample }) => ({ path, size, sample }));
    const reply = await this.#hub.post(`/api/datasets/${this.#repo}/preupload/main`, { files }, {
      action: this.#action,
      signal,
    });
    const large = readReply(this.#action, reply, modes).files.filter(({ uploadMode }) =>
      uploadMode === "lfs"
    );
    return new Set(large.map(({ path }) => path));
  }

  /** Uploads the large files, a few at a time, and gives the operation that adds each file. */
  async send(files: readonly (readonly [path: string, read: Content])[]): Promise<Operation[]> {
    const operations: Operation[] = [];
    for (let start = 0; start < files.length; start += FILES_PER_REQUEST) {
      const part = files.slice(start, start + FILES_PER_REQUEST);
      const uploads = await mapPooled(part, FILES_AT_ONCE, async ([path, read]) => {
        const bytes = await read();
        const sample = toBase64(bytes.subarray(0, SAMPLE_BYTES));
        return { path, read, sample, size: bytes.length, oid: await sha256(bytes) };
      });
      const large = await this.findLarge(uploads);
      await this.#store(uploads.filter(({ path }) => large.has(path)));
      for (const { path, read, size, oid } of uploads) {
        operations.push(
          large.has(path)
            ? { key: "lfsFile", value: { path, algo: "sha256", size, oid } }
            : { key: "file", value: { path, content: toBase64(await read()), encoding: "base64" } },
        );
      }
    }
    return operations;
  }

  async #store(uploads: readonly Upload[]): Promise<void> {
    if (uploads.length === 0) return;
    const action = this.#action;
    const distinct = [...new Map(uploads.map((upload) => [upload.oid, upload])).values()];
    const request = { action, headers: { accept: LFS_JSON, "content-type": LFS_JSON } };
    const reply = await this.#hub.post(`/datasets/${this.#repo}.git/info/lfs/objects/batch`, {
      operation: "upload",
      transfers: ["basic", "multipart"],
      hash_algo: "sha_256",
      ref: { name: "main" },
      objects: distinct.map(({ oid, size }) => ({ oid, size })),
    }, request);
    const { objects } = readReply(action, reply, batch);

    await mapPooled(distinct, FILES_AT_ONCE, async ({ path, oid, read }) => {
      const { error, actions } = objects.find((object) => object.oid === oid) ?? {};
      if (error) {
        throw new StorageError(
          `Cannot ${action}: the Hub refused ${describe(path)}: ${describe(redact(error.message))}`,
        );
      }
      // With no action, the Hub has these bytes already, as after a commit that lost a race.
      if (!actions?.upload) return;
      const { href, header } = actions.upload;
      const bytes = asBytes(await read());
      if (header?.chunk_size) {
        await this.#hub.post(href, { oid, parts: await this.#putParts(bytes, header) }, request);
      } else await this.#hub.send(href, { action, method: "PUT", body: bytes });
    });
  }

  /** The header holds the size of a part, and under each part's number its URL. */
  async #putParts(bytes: Bytes, header: Record<string, unknown>): Promise<object[]> {
    const size = Number(header.chunk_size);
    const parts = [];
    for (const [name, url] of Object.entries(header).filter(([name]) => /^\d+$/.test(name))) {
      const partNumber = Number(name);
      const body = bytes.subarray((partNumber - 1) * size, partNumber * size);
      const { headers } = await this.#hub.send(String(url), {
        action: this.#action,
        method: "PUT",
        body,
      });
      parts.push({ partNumber, etag: headers.get("etag") });
    }
    return parts.sort((a, b) => a.partNumber - b.partNumber);
  }
}
