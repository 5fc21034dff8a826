// The Hub's upload protocol. `@huggingface/hub` implements it too, but it bundles as its Node
// build, which a Worker cannot load without `node:fs`. Tests compare our requests with its own.
import * as z from "zod/mini";
import { asBytes, type Bytes, randomHex, sha256, toBase64 } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { MIB } from "../../src/base/limits.ts";
import { mapPooled } from "../../src/base/sync.ts";
import { describe, redact } from "../../src/base/text.ts";
import { type HubConnection, readReply } from "./hub_connection.ts";

/** Reads the content of a file. It is called whenever the bytes are needed, to save memory. */
export type ReadContent = () => Promise<Uint8Array>;

/** One line in the body of a commit request. */
export interface Operation {
  readonly key: "header" | "file" | "lfsFile" | "deletedFile";
  readonly value: object;
}

/** The dataset that files are uploaded to. */
export interface UploadTarget {
  readonly hub: HubConnection;
  /** The dataset's name, as `owner/name`. */
  readonly repo: string;
  /** The purpose of the upload, as it follows "Cannot" in an error message. */
  readonly action: string;
}

/** A commit whose large files are uploaded. */
export interface Commit {
  readonly title: string;
  /** The Hub refuses the commit unless this is still its latest one. */
  readonly parentCommit?: string;
  /** The operations that {@linkcode uploadFiles} resolved to. */
  readonly added: readonly Operation[];
  /** The paths of the files to remove. */
  readonly deleted: readonly string[];
}

/** What the Hub needs to know to choose how a file is uploaded. */
interface FileSample {
  readonly path: string;
  readonly size: number;
  /** The first bytes of the file, in base64. */
  readonly sample: string;
}

interface Upload extends FileSample {
  /** The SHA-256 of the file. */
  readonly oid: string;
  readonly read: ReadContent;
}

const FILES_PER_REQUEST = 100;
// A Worker has six connections, and requests to the engine take most of them.
const FILES_AT_ONCE = 4;
const SAMPLE_BYTES = 512;
const LFS_JSON = "application/vnd.git-lfs+json";
const LFS_HEADERS = { accept: LFS_JSON, "content-type": LFS_JSON };
// The request before this one has shown that the token may write.
const STORAGE_ADVICE = {
  403: "The token may write here, so the account probably has no storage left. Free some, or " +
    "raise its quota",
};

const commitSchema = z.object({ commitOid: z.string() });
const modesSchema = z.object({
  files: z.array(z.object({ path: z.string(), uploadMode: z.string() })),
});
const linkSchema = z.object({
  href: z.string(),
  header: z.nullish(z.record(z.string(), z.unknown())),
});
type Link = z.infer<typeof linkSchema>;
const batchSchema = z.object({
  objects: z.array(z.object({
    oid: z.string(),
    error: z.nullish(z.object({ message: z.string() })),
    actions: z.nullish(z.object({ upload: z.nullish(linkSchema) })),
  })),
});

/** Asks the Hub which files must be uploaded through LFS. The token must be allowed to write. */
async function findLfsPaths(
  { hub, repo, action }: UploadTarget,
  samples: readonly FileSample[],
  signal?: AbortSignal,
): Promise<Set<string>> {
  const files = samples.map(({ path, size, sample }) => ({ path, size, sample }));
  const url = `/api/datasets/${repo}/preupload/main`;
  const modes = readReply(action, await hub.post(url, { files }, { action, signal }), modesSchema);
  return new Set(modes.files.filter((file) => file.uploadMode === "lfs").map(({ path }) => path));
}

/**
 * Uploads the large files through LFS, a few at a time. It resolves to the operations that add all
 * the files to a commit. A small file travels inside its operation.
 */
export async function uploadFiles(
  target: UploadTarget,
  files: readonly (readonly [path: string, read: ReadContent])[],
): Promise<Operation[]> {
  const operations: Operation[] = [];
  for (let start = 0; start < files.length; start += FILES_PER_REQUEST) {
    const group = files.slice(start, start + FILES_PER_REQUEST);
    const uploads = await mapPooled(group, FILES_AT_ONCE, async ([path, read]) => {
      const bytes = await read();
      const sample = toBase64(bytes.subarray(0, SAMPLE_BYTES));
      return { path, read, sample, size: bytes.length, oid: await sha256(bytes) };
    });
    const lfsPaths = await findLfsPaths(target, uploads);
    await uploadToLfs(target, uploads.filter(({ path }) => lfsPaths.has(path)));
    for (const { path, read, size, oid } of uploads) {
      operations.push(
        lfsPaths.has(path)
          ? { key: "lfsFile", value: { path, algo: "sha256", size, oid } }
          : { key: "file", value: { path, content: toBase64(await read()), encoding: "base64" } },
      );
    }
  }
  return operations;
}

/** Makes a commit, and resolves to its id. One that fails may still have landed. */
export async function sendCommit(
  { hub, repo, action }: UploadTarget,
  { title, parentCommit, added, deleted }: Commit,
): Promise<string> {
  const operations: Operation[] = [
    { key: "header", value: { summary: title, parentCommit } },
    ...added,
    ...deleted.map((path) => ({ key: "deletedFile", value: { path } } as const)),
  ];
  const reply = await hub.send(`/api/datasets/${repo}/commit/main`, {
    action,
    method: "POST",
    headers: { "content-type": "application/x-ndjson" },
    body: operations.map((operation) => JSON.stringify(operation)).join("\n"),
    once: true,
  });
  return readReply(action, reply, commitSchema).commitOid;
}

/**
 * Proves that the Hub would take a video: the token may write, and the account has storage left.
 */
export async function checkCanUpload(target: UploadTarget, signal?: AbortSignal): Promise<void> {
  const video = { path: "videos/probe.mp4", size: MIB, sample: "AA==", oid: randomHex(64) };
  await findLfsPaths(target, [video], signal);
  await requestUploads(target, [video], signal);
}

/** Asks where to upload some files. A file that the Hub has already gets no link. */
async function requestUploads(
  { hub, repo, action }: UploadTarget,
  files: readonly Omit<Upload, "read">[],
  signal?: AbortSignal,
): Promise<(Link | undefined)[]> {
  const reply = await hub.post(`/datasets/${repo}.git/info/lfs/objects/batch`, {
    operation: "upload",
    transfers: ["basic", "multipart"],
    hash_algo: "sha_256",
    ref: { name: "main" },
    objects: files.map(({ oid, size }) => ({ oid, size })),
  }, { action, signal, headers: LFS_HEADERS, advice: STORAGE_ADVICE });
  const { objects } = readReply(action, reply, batchSchema);
  return files.map(({ path, oid }) => {
    const { error, actions } = objects.find((object) => object.oid === oid) ?? {};
    if (!error) return actions?.upload ?? undefined;
    throw new StorageError(
      `Cannot ${action}: the Hub refused ${describe(path)}: ${describe(redact(error.message))}`,
    );
  });
}

async function uploadToLfs(target: UploadTarget, uploads: readonly Upload[]): Promise<void> {
  if (uploads.length === 0) return;
  const { hub, action } = target;
  const distinct = [...new Map(uploads.map((upload) => [upload.oid, upload])).values()];
  const links = await requestUploads(target, distinct);
  await mapPooled([...distinct.entries()], FILES_AT_ONCE, async ([index, { oid, read }]) => {
    const { href, header } = links[index] ?? {};
    if (!href) return;
    const bytes = asBytes(await read());
    if (!header?.chunk_size) {
      return void await hub.send(href, { action, method: "PUT", body: bytes });
    }
    const parts = await putParts(target, bytes, header);
    await hub.post(href, { oid, parts }, { action, headers: LFS_HEADERS });
  });
}

/** Uploads a file in parts. The header holds the size of a part, and each part's URL by number. */
async function putParts(
  { hub, action }: UploadTarget,
  bytes: Bytes,
  header: Record<string, unknown>,
): Promise<object[]> {
  const size = Number(header.chunk_size);
  const parts = [];
  for (const [name, url] of Object.entries(header).filter(([name]) => /^\d+$/.test(name))) {
    const partNumber = Number(name);
    const body = bytes.subarray((partNumber - 1) * size, partNumber * size);
    const { headers } = await hub.send(String(url), { action, method: "PUT", body });
    parts.push({ partNumber, etag: headers.get("etag") });
  }
  return parts.sort((a, b) => a.partNumber - b.partNumber);
}
