// Gives the three ways in which a source can list its rows one form.
import { abortable } from "../base/abort.ts";
import { toStorageError } from "../base/errors.ts";
import {
  asListed,
  type ListedPage,
  type ListedRow,
  type ListFromOptions,
  type SourceLike,
} from "./source.ts";

/** A page of any listing. */
export interface Page extends ListedPage {
  /** Whether it is known that no page follows. */
  readonly isLast: boolean;
}

/** The rows of a source, to be gone through once. */
export interface Listing {
  /** Whether the listing has several pages with cursors. No id is then in two of them. */
  readonly isResumable: boolean;
  /** Yields the pages. Only a resumable listing takes a cursor. */
  pages(cursor?: string): AsyncIterable<Page> | Iterable<Page>;
}

/**
 * Starts to list a source, so that one that cannot be listed fails at once. It resolves to
 * `undefined` for a source that can only be read row by row.
 */
export async function listSource(
  source: SourceLike,
  options: ListFromOptions,
): Promise<Listing | undefined> {
  if (!canList(source)) return undefined;
  if (Array.isArray(source)) return onePage(source.map(asListed));
  const [listPages, listFrom] = [source.listPages, source.listFrom]
    .map((method) => typeof method === "function");
  try {
    if (listFrom) return await abortable(startListing(source, options), options.signal);
    if (listPages) return { isResumable: false, pages: () => pagesOf(source, options) };
    const rows = await abortable(Promise.resolve(source.list!(options)), options.signal);
    return onePage(Array.from(rows));
  } catch (error) {
    options.signal?.throwIfAborted();
    throw toStorageError("list the source", error);
  }
}

function onePage(rows: readonly ListedRow[]): Listing {
  return { isResumable: false, pages: () => [{ rows, isLast: true }] };
}

async function* pagesOf(source: SourceLike, options: ListFromOptions): AsyncGenerator<Page> {
  for await (const rows of source.listPages!(options)) yield { rows, isLast: false };
}

async function startListing(source: SourceLike, options: ListFromOptions): Promise<Listing> {
  async function* listFrom(cursor?: string): AsyncGenerator<Page, undefined> {
    for await (const page of source.listFrom!({ ...options, cursor })) {
      yield { ...page, isLast: page.cursor === undefined };
    }
  }
  const fromStart = listFrom();
  const { value: first } = await fromStart.next();
  if (!first || first.isLast) {
    await fromStart.return(undefined);
    return onePage(first?.rows ?? []);
  }
  async function* pages(cursor?: string): AsyncGenerator<Page> {
    if (cursor === undefined) yield first!;
    else await fromStart.return(undefined);
    yield* cursor === undefined ? fromStart : listFrom(cursor);
  }
  return { isResumable: true, pages };
}

/** Whether a source can list its rows, in any of the ways. */
export function canList(source: SourceLike): boolean {
  const listers = [source.list, source.listPages, source.listFrom];
  return Array.isArray(source) || listers.some((lister) => typeof lister === "function");
}
