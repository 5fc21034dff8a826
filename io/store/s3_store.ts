import type { PutObjectCommandInput } from "@aws-sdk/client-s3";
import { withTimeout } from "../../src/base/abort.ts";
import { randomHex } from "../../src/base/bytes.ts";
import { InputValidationError, isPermissionError, StorageError } from "../../src/base/errors.ts";
import { debug } from "../../src/base/log.ts";
import { toArray } from "../../src/base/streams.ts";
import { lazy, mapPooled } from "../../src/base/sync.ts";
import { describe, messageOf, redact } from "../../src/base/text.ts";
import { backoffPolicy, retry } from "../../src/http/retry.ts";
import { withListedLock } from "./listed_lock.ts";
import { connectToS3, type S3Connection, type S3Options, type S3Request } from "./s3_client.ts";
import { uploadInParts } from "./s3_multipart.ts";
import {
  compareKeys,
  contentTypeOf,
  type GetOptions,
  type ListFilesOptions,
  type PutOptions,
  sortListing,
  type Store,
  type StoredBytes,
  type StoredFile,
  toPrefix,
} from "./store.ts";

type Conditions = Pick<PutObjectCommandInput, "IfMatch" | "IfNoneMatch">;

const DELETES_AT_ONCE = 16;
const ADVICE: Readonly<Record<string, string>> = {
  CredentialsProviderError:
    'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or pass "config"',
  NoSuchBucket: "Check its name and the endpoint, or create it",
  AccessDenied: "The credentials must be allowed to list and read, and for a sink to write",
};

// The AWS SDK retries throttling and 5xx itself. This policy adds a conditional write that raced
// with another (409), and the errors that the SDK never sees: our timeout, and a body that is cut.
const S3_POLICY = backoffPolicy({}, (error) => {
  const { name, $metadata } = Object(error);
  const isFinal = name === "CredentialsProviderError" || isPermissionError(error);
  return statusOf(error) === 409 || (!$metadata && !isFinal);
});

function statusOf(error: unknown): number | undefined {
  return Object(error).$metadata?.httpStatusCode;
}

function isServerAway(error: unknown): boolean {
  const status = statusOf(error);
  if (status === undefined) return !isPermissionError(error);
  // S3 answers an upload that stalled with a 400. A 501 means that the server lacks a feature.
  return [408, 409, 429].includes(status) || (status >= 500 && status !== 501) ||
    Object(error).name === "RequestTimeout";
}

function isMissingKey(error: unknown): boolean {
  return statusOf(error) === 404 && Object(error).name !== "NoSuchBucket";
}

function unquote(etag: string = ""): string {
  return etag.replaceAll('"', "");
}

function isSortedAfter(lastKey: string, files: readonly StoredFile[]): boolean {
  return files.every(({ key }, index) => compareKeys(files[index - 1]?.key ?? lastKey, key) < 0);
}

/** A prefix in an S3 bucket, or on any server with the S3 API. */
export class S3Store implements Store {
  readonly uri: string;
  requestCount = 0;
  readonly #bucket: string;
  readonly #prefix: string;
  readonly #timeoutMs: number;
  readonly #connect: () => Promise<S3Connection>;
  /** Whether the server is known to list keys out of order, as directory buckets do. */
  #isUnsorted: boolean;

  constructor(uri: string, options: S3Options) {
    // `URL` cannot parse this, because `#`, `?` and `%` are ordinary characters in a key.
    const [, bucket, path = ""] = /^s3:\/\/([\w.-]+)(?:\/(.*))?$/is.exec(uri.trim()) ?? [];
    if (!bucket) {
      throw new InputValidationError(
        `Cannot use the bucket: expected s3://bucket/prefix, received ${describe(redact(uri))}`,
      );
    }
    this.#bucket = bucket;
    this.#prefix = toPrefix(path);
    this.#isUnsorted = bucket.endsWith("--x-s3");
    this.#timeoutMs = options.timeoutMs ?? 120_000;
    this.#connect = lazy(() => connectToS3(options));
    this.uri = `s3://${bucket}/${this.#prefix}`.slice(0, -1);
  }

  async *list(folder: string, options: ListFilesOptions = {}): AsyncGenerator<StoredFile> {
    const { after = "" } = options;
    const pages = this.#listPages(folder, this.#isUnsorted ? { ...options, after: "" } : options);
    let lastKey = after;
    for await (const files of pages) {
      this.#isUnsorted ||= !isSortedAfter(lastKey, files);
      // Any later page may hold the next key, so the rest of the listing is read and sorted here.
      if (this.#isUnsorted) return yield* sortListing(files.concat(...await toArray(pages)), after);
      yield* files;
      lastKey = files.at(-1)?.key ?? lastKey;
    }
  }

  async *#listPages(
    folder: string,
    { shallow, after, signal }: ListFilesOptions,
  ): AsyncGenerator<StoredFile[]> {
    const query = {
      Bucket: this.#bucket,
      Prefix: this.#prefix + toPrefix(folder),
      Delimiter: shallow ? "/" : undefined,
      StartAfter: after ? this.#prefix + after : undefined,
    };
    let token: string | undefined;
    for (;;) {
      const input = { ...query, ContinuationToken: token };
      const page = await this.#send("list", folder, ({ sdk, client }, options) => {
        return client.send(new sdk.ListObjectsV2Command(input), options);
      }, signal);
      yield (page.Contents ?? []).flatMap(({ Key = "", Size = 0, ETag }) =>
        Key.endsWith("/")
          ? []
          : { key: Key.slice(this.#prefix.length), size: Size, version: unquote(ETag) }
      );
      if (!page.IsTruncated) return;
      if (!page.NextContinuationToken || page.NextContinuationToken === token) {
        throw new StorageError(
          `Cannot list ${describe(this.uri)}: the listing is truncated but has no token for the ` +
            "next page, so files would be missed. Update the server, or use a narrower prefix",
        );
      }
      token = page.NextContinuationToken;
    }
  }

  stat(key: string, { signal }: GetOptions = {}): Promise<StoredFile | undefined> {
    return this.#send("read", key, ({ sdk, client }, options) => {
      return client.send(new sdk.HeadObjectCommand(this.#locate(key)), options).then(
        ({ ContentLength = 0, ETag }) => ({ key, size: ContentLength, version: unquote(ETag) }),
        (error) => isMissingKey(error) ? undefined : Promise.reject(error),
      );
    }, signal);
  }

  get(key: string, { range, signal }: GetOptions = {}): Promise<StoredBytes | undefined> {
    const Range = range && `bytes=${range.start}-${Math.max(range.start, range.end - 1)}`;
    return this.#send("read", key, async ({ sdk, client }, options) => {
      try {
        const command = new sdk.GetObjectCommand({ ...this.#locate(key), Range });
        const reply = await client.send(command, options);
        const body = await reply.Body?.transformToByteArray() ?? new Uint8Array();
        if (body.length < (reply.ContentLength ?? 0)) throw new Error("the reply was cut short");
        // A server that ignores the range sends the whole file.
        const start = range && !reply.ContentRange ? range.start : 0;
        const bytes = range ? body.subarray(start, start + range.end - range.start) : body;
        return { bytes, version: unquote(reply.ETag) };
      } catch (error) {
        if (isMissingKey(error)) return undefined;
        throw error;
      }
    }, signal);
  }

  async put(key: string, bytes: Uint8Array, options: PutOptions = {}): Promise<boolean> {
    const { ifVersion, durable } = options;
    if (ifVersion === undefined) return await this.#put(key, bytes);
    if (await this.supportsConditions()) {
      const conditions = ifVersion === null ? { IfNoneMatch: "*" } : { IfMatch: `"${ifVersion}"` };
      return await this.#put(key, bytes, conditions);
    }
    const checkAndPut = async (): Promise<boolean> =>
      ((await this.stat(key))?.version ?? null) === ifVersion && await this.#put(key, bytes);
    // Only durable writes are locked, because a lock costs three more requests.
    return await (durable ? withListedLock(this, checkAndPut) : checkAndPut());
  }

  putChunks(key: string, readChunks: () => AsyncIterable<Uint8Array>): Promise<void> {
    const target = { ...this.#locate(key), ContentType: contentTypeOf(key) };
    const send = <T>(request: S3Request<T>): Promise<T> => this.#send("write", key, request);
    return uploadInParts(readChunks(), { target, send });
  }

  async delete(keys: readonly string[]): Promise<void> {
    // Objects are deleted one by one, because `DeleteObjects` always carries a checksum that some
    // servers refuse.
    const deleteOne = (key: string): Promise<unknown> =>
      this.#send("delete", key, ({ sdk, client }, options) => {
        return client.send(new sdk.DeleteObjectCommand(this.#locate(key)), options);
      });
    await mapPooled(keys, DELETES_AT_ONCE, deleteOne);
  }

  /** Writes an object. Resolves to `false` if a condition did not hold. */
  #put(key: string, Body: Uint8Array, conditions: Conditions = {}): Promise<boolean> {
    const input = { ...this.#locate(key), Body, ContentType: contentTypeOf(key), ...conditions };
    return this.#send("write", key, async ({ sdk, client }, options) => {
      try {
        await client.send(new sdk.PutObjectCommand(input), options);
        return true;
      } catch (error) {
        if (statusOf(error) === 412 || (conditions.IfMatch && isMissingKey(error))) return false;
        throw error;
      }
    });
  }

  /**
   * Whether the server supports conditional writes. Some servers refuse them and some ignore them,
   * so this tries a write whose condition must fail.
   */
  readonly supportsConditions: () => Promise<boolean> = lazy(async () => {
    const key = `.dream/tmp/probe-${randomHex(8)}`;
    try {
      if (!await this.#put(key, Uint8Array.of(0), { IfMatch: `"${"0".repeat(32)}"` })) return true;
    } catch (error) {
      if (![400, 501].includes((error as StorageError).statusCode ?? 0)) throw error;
    }
    await this.delete([key]).catch(() => {});
    return false;
  });

  #locate(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: this.#prefix + key };
  }

  /** Sends a request with what the SDK lacks: a timeout, and the retries of `S3_POLICY`. */
  async #send<T>(
    verb: string,
    key: string,
    request: S3Request<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    const action = `${verb} ${describe(`${this.uri}/${key}`)}`;
    const attempt = async (abortSignal: AbortSignal): Promise<T> => {
      debug(action);
      this.requestCount++;
      return await request(await this.#connect(), { abortSignal });
    };
    try {
      const limits = { timeoutMs: this.#timeoutMs, signal };
      return await retry(() => withTimeout(attempt, limits), S3_POLICY, signal);
    } catch (error) {
      signal?.throwIfAborted();
      const { name } = Object(error);
      const advice = ADVICE[name] ? `. ${ADVICE[name]}` : "";
      // The SDK's error is not kept as the cause, because it can hold the access key and
      // signatures.
      const message = `Cannot ${action}: ${name}: ${messageOf(error)}${advice}`;
      throw new StorageError(message, {
        statusCode: statusOf(error),
        isTransient: isServerAway(error),
      });
    }
  }
}
