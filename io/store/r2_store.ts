import { checkArgument, is } from "../../src/base/arguments.ts";
import { StorageError } from "../../src/base/errors.ts";
import { describe, messageOf } from "../../src/base/text.ts";
import { retry, type RetryPolicy } from "../../src/http/retry.ts";
import {
  contentTypeOf,
  type GetOptions,
  type ListFilesOptions,
  type PutOptions,
  type Store,
  type StoredBytes,
  type StoredFile,
  toPrefix,
} from "./store.ts";

/** R2's description of an object. */
export interface R2ObjectLike {
  /** The object's full key. */
  readonly key: string;
  /** The object's size in bytes. */
  readonly size: number;
  /** The object's ETag, without quotes. */
  readonly etag: string;
}

/** The part of a Worker's `R2Bucket` binding that this package uses. */
export interface R2BucketLike {
  /** Lists a page of objects. */
  list(
    options: { prefix?: string; cursor?: string; delimiter?: string; startAfter?: string },
  ): Promise<
    {
      readonly objects: readonly R2ObjectLike[];
      readonly truncated: boolean;
      readonly cursor?: string;
    }
  >;
  /** Reads an object. */
  get(key: string, options?: { range?: { offset: number; length: number } }): Promise<
    (R2ObjectLike & { arrayBuffer(): Promise<ArrayBuffer> }) | null
  >;
  /** Writes an object, or resolves to `null` if its condition fails. */
  put(key: string, value: Uint8Array, options?: object): Promise<R2ObjectLike | null>;
  /** Removes up to 1,000 objects. */
  delete(keys: string[]): Promise<void>;
}

const KEYS_PER_DELETE = 1000;
// The binding retries nothing, and its errors carry no status, so every error is retried. The
// second wait is longer than a second, because R2 accepts one write a second to each key.
const R2_POLICY: RetryPolicy = (_error, attempt) => {
  const delayMs = [200, 1100, 3000][attempt - 1];
  return delayMs ? { delayMs } : undefined;
};

// These are a Worker's limit on requests, and R2's codes for a missing bucket and an invalid key.
const PERMANENT_ERRORS = /too many (subrequests|api requests)|\((10006|10020)\)/i;

/** A prefix in an R2 bucket, through a Worker's binding. */
export class R2Store implements Store {
  readonly uri: string;
  requestCount = 0;
  readonly #bucket: R2BucketLike;
  readonly #prefix: string;

  constructor(bucket: R2BucketLike, prefix: string = "") {
    const binding = is.withMethods("an R2 binding, such as env.BUCKET", "list", "get", "put");
    checkArgument("use R2", "bucket", bucket, binding);
    this.#bucket = bucket;
    this.#prefix = toPrefix(prefix);
    // A binding does not expose the name of its bucket.
    this.uri = `r2://${this.#prefix.slice(0, -1)}`;
  }

  list(folder: string, options: ListFilesOptions = {}): AsyncGenerator<StoredFile> {
    return this.#listPrefix(toPrefix(folder), options);
  }

  async stat(key: string, { signal }: GetOptions = {}): Promise<StoredFile | undefined> {
    // `R2BucketLike` has no `head`. A key sorts before every other key that starts with it.
    const { value: first } = await this.#listPrefix(key, { shallow: true, signal }).next();
    return first?.key === key ? first : undefined;
  }

  async *#listPrefix(
    prefix: string,
    { shallow, after, signal }: ListFilesOptions,
  ): AsyncGenerator<StoredFile, undefined> {
    const query = {
      prefix: this.#prefix + prefix,
      ...shallow && { delimiter: "/" },
      ...after && { startAfter: this.#prefix + after },
    };
    let cursor: string | undefined;
    for (;;) {
      const page = await this.#call("list", prefix.replace(/\/$/, ""), async () => {
        const found = await this.#bucket.list({ ...query, cursor });
        if (found.truncated && !found.cursor) {
          throw new Error("the listing is truncated but has no cursor");
        }
        return found;
      }, signal);
      for (const { key, size, etag } of page.objects) {
        if (!key.endsWith("/")) yield { key: key.slice(this.#prefix.length), size, version: etag };
      }
      // A page may be short or empty even though more pages follow.
      if (!page.truncated) return;
      cursor = page.cursor;
    }
  }

  get(key: string, { range, signal }: GetOptions = {}): Promise<StoredBytes | undefined> {
    const options = range && { range: { offset: range.start, length: range.end - range.start } };
    return this.#call("read", key, async () => {
      const found = await this.#bucket.get(this.#prefix + key, options);
      return found
        ? { bytes: new Uint8Array(await found.arrayBuffer()), version: found.etag }
        : undefined;
    }, signal);
  }

  async put(key: string, bytes: Uint8Array, { ifVersion }: PutOptions = {}): Promise<boolean> {
    const onlyIf = ifVersion === null ? { etagDoesNotMatch: "*" } : { etagMatches: ifVersion };
    const options = {
      httpMetadata: { contentType: contentTypeOf(key) },
      ...ifVersion !== undefined && { onlyIf },
    };
    const put = (): Promise<unknown> => this.#bucket.put(this.#prefix + key, bytes, options);
    return await this.#call("write", key, put) !== null;
  }

  async delete(keys: readonly string[]): Promise<void> {
    for (let start = 0; start < keys.length; start += KEYS_PER_DELETE) {
      const batch = keys.slice(start, start + KEYS_PER_DELETE).map((key) => this.#prefix + key);
      await this.#call("delete", keys[start], () => this.#bucket.delete(batch));
    }
  }

  async #call<T>(
    verb: string,
    key: string,
    call: () => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    this.requestCount++;
    try {
      return await retry(call, R2_POLICY, signal);
    } catch (cause) {
      signal?.throwIfAborted();
      const action = `${verb} ${describe(this.#prefix + key)} in R2`;
      const isTransient = !PERMANENT_ERRORS.test(messageOf(cause));
      throw new StorageError(`Cannot ${action}: ${messageOf(cause)}`, { cause, isTransient });
    }
  }
}
