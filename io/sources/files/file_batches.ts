import type { ListFromOptions } from "../../../src/rows/source.ts";
import { compareKeys, type StoredFile } from "../../store/store.ts";
import type { FileOrder } from "./file_order.ts";

/** Some files that follow each other in a listing. */
export interface FileBatch {
  readonly files: readonly StoredFile[];
  /** The position of the last file, unless no file follows it. */
  readonly reached: string | undefined;
  /** Whether no batch follows. */
  readonly isLast: boolean;
}

/** Options for {@linkcode readBatches}. */
export interface BatchOptions extends Pick<ListFromOptions, "cursor" | "waitOut"> {
  readonly filesPerPage: number;
}

/** Lists every file once: first those after the cursor, and then those up to it. */
export async function* readBatches(
  order: FileOrder,
  options: BatchOptions,
): AsyncGenerator<FileBatch> {
  const { cursor } = options;
  for await (const batch of readRange(order, { after: cursor ?? "" }, options)) {
    yield { ...batch, isLast: batch.isLast && !cursor };
  }
  if (cursor) yield* readRange(order, { after: "", upTo: cursor }, options);
}

async function* readRange(
  order: FileOrder,
  { after, upTo }: { after: string; readonly upTo?: string },
  { filesPerPage, waitOut = (request) => request() }: BatchOptions,
): AsyncGenerator<FileBatch> {
  let listing: AsyncIterator<StoredFile> | undefined;

  async function readBatch(): Promise<StoredFile[]> {
    // A listing that has failed cannot go on, so it is kept only if this batch succeeds.
    const current = listing ?? order.list(after)[Symbol.asyncIterator]();
    listing = undefined;
    const files: StoredFile[] = [];
    while (files.length < filesPerPage) {
      const { done, value } = await current.next();
      if (done || (upTo && compareKeys(order.positionOf(value.key), upTo) > 0)) break;
      files.push(value);
    }
    listing = current;
    return files;
  }

  for (;;) {
    const files = await waitOut(readBatch);
    if (files.length < filesPerPage) return yield { files, reached: undefined, isLast: true };
    after = order.positionOf(files[files.length - 1].key);
    yield { files, reached: after, isLast: false };
  }
}
