// Divides a list that is sorted by id into pages.
import type { Page } from "./page/protocol.ts";

/** A page that holds every id from its first up to the next page's first. */
export interface PageRange {
  readonly firstId: string;
  readonly count: number;
}

/** Divides sorted ids into pages of one size. There is always one page, which may be empty. */
export function cutIntoPages(ids: readonly string[], size: number): PageRange[] {
  return Array.from({ length: Math.max(1, Math.ceil(ids.length / size)) }, (_, index) => ({
    firstId: ids[index * size] ?? "",
    count: Math.min(size, ids.length - index * size),
  }));
}

/** Returns the index of the page that holds an id, or that would hold it. */
export function indexOfPage(pages: readonly PageRange[], id: string): number {
  return Math.max(0, pages.findLastIndex(({ firstId }) => firstId <= id));
}

/** Says where a page lies among the others. */
export function describePage(pages: readonly PageRange[], index: number): Page {
  // The first page has no lower bound, because a running job can add ids before its first.
  const idOf = (at: number): string => at === 0 ? "" : pages[at].firstId;
  const countBefore = (end: number): number =>
    pages.slice(0, end).reduce((sum, { count }) => sum + count, 0);
  return {
    offset: countBefore(index),
    count: pages[index].count,
    total: countBefore(pages.length),
    id: idOf(index),
    ...index > 0 && { previous: idOf(index - 1) },
    ...index < pages.length - 1 && { next: idOf(index + 1), last: idOf(pages.length - 1) },
  };
}
