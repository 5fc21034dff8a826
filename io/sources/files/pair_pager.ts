// Pairs a long listing a batch at a time. A frame whose actions are in its own group is paired at
// once. Every other frame is held back until the listing ends, since any file may be its actions.
import { groupBy } from "../../../src/base/collections.ts";
import type { StoredFile } from "../../store/store.ts";
import type { FileBatch } from "./file_batches.ts";
import type { FileNames } from "./file_names.ts";
import type { FileOrder } from "./file_order.ts";
import type { MetadataFinder } from "./metadata_finder.ts";
import { isIgnored, isImage, type Pair, type Pairing } from "./pairing.ts";

/** Options for a {@linkcode PairPager}. */
export interface PairPagerOptions {
  readonly order: FileOrder;
  readonly names: FileNames;
  readonly metadata: MetadataFinder;
  /** The position that the listing started from. */
  readonly startCursor: string | undefined;
  pairFiles(files: readonly StoredFile[]): Pairing;
}

/** Takes the batches of one listing, and returns the pairs that no other file can change. */
export class PairPager {
  /** The position after which a later listing finds every pair that has not been returned. */
  cursor: string;
  readonly #options: PairPagerOptions;
  /** The files of the last batch that may belong with files of the next. */
  #open: StoredFile[] = [];
  readonly #held: StoredFile[] = [];

  constructor(options: PairPagerOptions) {
    this.#options = options;
    this.cursor = options.startCursor ?? "";
  }

  /** The files that are left once the last batch is added. */
  finish({ files }: FileBatch): StoredFile[] {
    const all = [this.#held, this.#open, files, this.#options.metadata.files].flat();
    const usable = all.filter(({ key }) => !isIgnored(key));
    return [...new Map(usable.map((file) => [file.key, file])).values()];
  }

  /** Adds a batch that is not the last, and returns its pairs in the order of their ids. */
  async add(batch: FileBatch): Promise<Pair[]> {
    const { order, metadata, startCursor, pairFiles } = this.#options;
    const files = this.#open.concat(batch.files.filter(({ key }) => !isIgnored(key)));
    const byState = groupBy(files, this.#makeOpenTest(batch));
    const closed = byState.get(false) ?? [];
    this.#open = byState.get(true) ?? [];
    if (closed.length > 0) this.cursor = order.positionOf(closed[closed.length - 1].key);
    metadata.note(batch.files);

    // A group or a folder that holds one of these positions has files in another batch.
    const edges = [batch.reached, startCursor].filter((position) => position !== undefined);
    const isCut = (start: string): boolean => edges.some((edge) => edge.startsWith(start));
    const { pairs } = pairFiles(closed);
    const withColumns = await metadata.findCovered(
      pairs,
      (folder) => isCut(order.positionOf(folder)),
    );

    const isSettled = new Map<string, boolean>();
    const groups = pairs.map(({ frame }) => order.groupOf(frame.key));
    for (const [index, pair] of pairs.entries()) {
      const group = groups[index];
      const isPlain = !pair.problem && !withColumns.has(pair) && !isCut(group) &&
        (!pair.actions || order.groupOf(pair.actions.key) === group);
      isSettled.set(group, isPlain && !isSettled.has(group));
    }
    this.#hold(closed.filter(({ key }) => !isSettled.get(order.groupOf(key))));
    return pairs.filter((_, index) => isSettled.get(groups[index]));
  }

  /**
   * Makes the test for files that must wait for the next batch: those whose group the listing is
   * still in, and those of a folder that began in this batch, since its metadata file may follow.
   */
  #makeOpenTest({ files, reached }: FileBatch): (file: StoredFile) => boolean {
    if (reached === undefined) return () => false;
    const { order } = this.#options;
    const first = order.positionOf(files[0].key);
    const newFolder = [...reached.matchAll(/\//g)].map(({ index }) => reached.slice(0, index + 1))
      .find((folder) => !first.startsWith(folder));
    return ({ key }) =>
      reached.startsWith(order.groupOf(key)) ||
      (newFolder !== undefined && order.positionOf(key).startsWith(newFolder));
  }

  /** Keeps the groups that may still make a row or draw a warning. */
  #hold(files: readonly StoredFile[]): void {
    const { order, names, startCursor } = this.#options;
    for (const [start, group] of groupBy(files, ({ key }) => order.groupOf(key))) {
      const has = (test: (key: string) => boolean): boolean => group.some(({ key }) => test(key));
      // Actions beside an image that the glob leaves out were filtered out on purpose.
      const hasFreeActions = has((key) => names.actionsGlob.matches(key)) && !has(isImage);
      const mayMatter = hasFreeActions || has((key) => names.frameGlob.matches(key)) ||
        startCursor?.startsWith(start);
      if (mayMatter) { for (const file of group) this.#held.push(file); }
    }
  }
}
