import { checkArgument, is } from "../base/arguments.ts";
import { InputValidationError } from "../base/errors.ts";
import { warn } from "../base/log.ts";
import { streamFrom, toArray } from "../base/streams.ts";
import { withRowsHint } from "./rows_hint.ts";
import {
  type ListedPage,
  type ListedRow,
  type ListFromOptions,
  type ListOptions,
  readRow,
  type Source,
  type SourceExtras,
  type SourceRow,
  withVersion,
} from "./source.ts";

/** A stream of rows that would rather be given a whole source, so that it can use the listing. */
export interface SourceReceiver extends WritableStream<SourceRow> {
  /** Takes a source and the signal of its pipe. Returns `false` if it already has other rows. */
  takeSource?(source: Source, signal?: AbortSignal): boolean;
}

type Listers = Pick<Source, "list"> & Pick<SourceExtras, "listPages" | "listFrom">;

interface GivenListers {
  list?(options: ListOptions): Promise<readonly ListedRow[]>;
  listPages?(options: ListOptions): AsyncIterable<readonly ListedRow[]>;
  listFrom?(options: ListFromOptions): AsyncIterable<ListedPage>;
}

const READ_AHEAD = 4;

/**
 * Makes a source from a function that lists its rows, or from `{ listPages }` or `{ listFrom }` for
 * a source that lists them a page at a time. The stream does nothing until it is read, and then
 * reads a few rows ahead, in order. Piped straight into `predictMany`, it reads only the rows that
 * the run needs.
 */
export function createSource(
  lister:
    | ((options: ListOptions) => Promise<readonly ListedRow[]>)
    | { listPages(options: ListOptions): AsyncIterable<readonly ListedRow[]> }
    | { listFrom(options: ListFromOptions): AsyncIterable<ListedPage> },
): Source {
  const { listPages, listFrom } = Object(lister);
  checkArgument("create a source", "list", listFrom ?? listPages ?? lister, is.callable);
  if (typeof lister === "function") return sourceOf({ list: lister });
  if ("listFrom" in lister) return sourceOf({ listFrom: (options) => lister.listFrom(options) });
  return sourceOf({ listPages: (options) => lister.listPages(options) });
}

/** Makes a source from the ways to list it that are given, and derives the simpler ways. */
export function sourceOf(given: GivenListers): Source {
  let knownCount: number | undefined;

  async function* listFrom(options?: ListFromOptions): AsyncGenerator<ListedPage> {
    let count = 0;
    for await (const page of given.listFrom!(withDefaults(options))) {
      count += page.rows.length;
      if (page.cursor === undefined) knownCount = count;
      yield page;
    }
  }

  async function* listPages(options?: ListOptions): AsyncGenerator<readonly ListedRow[]> {
    if (given.listFrom) {
      for await (const { rows } of listFrom(options)) yield rows;
      return;
    }
    let count = 0;
    for await (const rows of given.listPages!(withDefaults(options))) {
      count += rows.length;
      yield rows;
    }
    knownCount = count;
  }

  async function list(options?: ListOptions): Promise<readonly ListedRow[]> {
    if (!given.list) return (await toArray(listPages(options))).flat();
    const rows = await given.list(withDefaults(options));
    knownCount = rows.length;
    return rows;
  }

  const inPages = given.listFrom ? { listFrom, listPages } : given.listPages && { listPages };
  return withRowsHint(streamListing({ list, ...inPages }), () => knownCount);
}

function withDefaults(options: ListOptions = {}): ListOptions {
  return { ...options, onWarning: options.onWarning ?? warn };
}

function streamListing(listers: Listers): Source {
  let state: "unread" | "reading" | "used up" = "unread";
  const stream = streamFrom(async function* (signal) {
    state = "reading";
    const options = { signal, reading: true };
    yield* readRows(listers.listPages?.(options) ?? [await listers.list(options)], signal);
    state = "used up";
  }, { onCancel: () => state = "used up" });
  const nativePipeTo = stream.pipeTo.bind(stream);

  async function pipeTo(target: SourceReceiver, options: StreamPipeOptions = {}): Promise<void> {
    if (state === "used up") {
      const error = new InputValidationError(
        "Cannot pipe the source: it is used up, because it was read, cancelled or piped before. " +
          "Make a new one",
      );
      if (!options.preventAbort) await target.abort(error);
      throw error;
    }
    // With these options, the caller means to use one of the two streams again after this pipe.
    const isWhole = state === "unread" && !options.preventClose && !options.preventCancel;
    if (isWhole && !stream.locked && target.takeSource?.(source, options.signal)) {
      // The target reads through the listing, so the stream itself is no longer needed.
      await stream.cancel();
    } else await nativePipeTo(target, options);
  }

  function pipeThrough<T>(
    { writable, readable }: ReadableWritablePair<T, SourceRow>,
    options?: StreamPipeOptions,
  ): ReadableStream<T> {
    if (stream.locked || writable.locked) throw new TypeError("Cannot pipe a locked stream");
    // An error reaches the caller through `readable`.
    pipeTo(writable, options).catch(() => {});
    return readable;
  }

  const source: Source = Object.assign(stream, listers, { pipeTo, pipeThrough });
  return source;
}

/** Reads listed rows in order, a few ahead of the consumer. */
async function* readRows(
  pages: AsyncIterable<readonly ListedRow[]> | Iterable<readonly ListedRow[]>,
  signal: AbortSignal,
): AsyncGenerator<SourceRow> {
  const ahead: Promise<SourceRow>[] = [];
  for await (const page of pages) {
    for (const listed of page) {
      ahead.push(readRow(listed, signal).then((row) => withVersion(row, listed.version)));
      if (ahead.length === READ_AHEAD) yield* ahead.splice(0, 1);
    }
  }
  yield* ahead;
}
