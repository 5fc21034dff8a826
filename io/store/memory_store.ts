import {
  type ListFilesOptions,
  sortListing,
  type Store,
  type StoredBytes,
  type StoredFile,
  toPrefix,
} from "./store.ts";

/** A store in memory, for the spool where there is no disk. It ignores ranges and conditions. */
export class MemoryStore implements Store {
  readonly uri = "memory";
  readonly #files = new Map<string, Uint8Array>();

  /** The total size of the files, in bytes. */
  get size(): number {
    return [...this.#files.values()].reduce((sum, { length }) => sum + length, 0);
  }

  async *list(folder: string, { after }: ListFilesOptions = {}): AsyncGenerator<StoredFile> {
    const files = [...this.#files].map(([key, { length }]) => ({ key, size: length, version: "" }));
    yield* sortListing(files.filter(({ key }) => key.startsWith(toPrefix(folder))), after);
  }

  stat(key: string): Promise<StoredFile | undefined> {
    const bytes = this.#files.get(key);
    return Promise.resolve(bytes && { key, size: bytes.length, version: "" });
  }

  get(key: string): Promise<StoredBytes | undefined> {
    const bytes = this.#files.get(key);
    return Promise.resolve(bytes && { bytes, version: "" });
  }

  put(key: string, bytes: Uint8Array): Promise<boolean> {
    this.#files.set(key, bytes);
    return Promise.resolve(true);
  }

  delete(keys: readonly string[]): Promise<void> {
    for (const key of keys) this.#files.delete(key);
    return Promise.resolve();
  }
}
