import type { ListedPage, ListFromOptions } from "../../../src/rows/source.ts";
import type { StoredFile } from "../../store/store.ts";
import { readBatches } from "./file_batches.ts";
import { FileNames } from "./file_names.ts";
import { chooseOrder } from "./file_order.ts";
import { type FileOrigin, FileRow } from "./file_row.ts";
import { matchesSubfolders } from "./globs.ts";
import { describeUnpaired, explainNoPairs, noteSeen, type SeenFiles } from "./left_out.ts";
import { addColumns } from "./metadata_files.ts";
import { MetadataFinder } from "./metadata_finder.ts";
import { DEFAULT_ACTIONS_GLOB, DEFAULT_FRAME_GLOB, type PairingOptions } from "./options.ts";
import { PairPager } from "./pair_pager.ts";
import { type Pair, pairFiles, type Pairing } from "./pairing.ts";

/** Options for {@linkcode listFileRows}. */
export interface ListFileRowsOptions extends PairingOptions {
  /** Whether subfolders are left out unless the options name them, as in a local folder. */
  readonly topOnly?: boolean;
  /** How many files are paired at a time. */
  readonly filesPerPage: number;
}

/** Lists as much of a store as the options reach, and pairs the files. */
export async function* listFileRows(
  origin: FileOrigin,
  options: ListFileRowsOptions,
  listOptions: ListFromOptions,
): AsyncGenerator<ListedPage> {
  const { store } = origin;
  const { frameGlob = DEFAULT_FRAME_GLOB, actionsGlob = DEFAULT_ACTIONS_GLOB, filesPerPage } =
    options;
  const { cursor: startCursor, signal } = listOptions;
  const framesAtTop = Boolean(options.topOnly) && !matchesSubfolders(frameGlob);
  const shallow = framesAtTop && !matchesSubfolders(actionsGlob);
  const names = new FileNames(options);
  const pair = (files: readonly StoredFile[]): Pairing => pairFiles(files, { names, framesAtTop });
  const toRows = (pairs: readonly Pair[]): FileRow[] =>
    pairs.map((each) => new FileRow(origin, each));

  const order = await chooseOrder(store, { names, shallow, filesPerPage, signal });
  const metadata = new MetadataFinder(store, listOptions);
  const pager = new PairPager({ order, names, metadata, startCursor, pairFiles: pair });
  const seen: SeenFiles = { count: 0, first: [] };
  let hasRows = false;
  for await (const batch of readBatches(order, { ...listOptions, filesPerPage })) {
    if (!hasRows) noteSeen(seen, batch.files);
    if (!batch.isLast) {
      const pairs = await pager.add(batch);
      hasRows ||= pairs.length > 0;
      if (hasRows || startCursor) yield { rows: toRows(pairs), cursor: pager.cursor };
      continue;
    }
    const files = pager.finish(batch);
    const rest = { files, ...pair(files) };
    // An id pattern that matches no frame at the top must be about subfolders.
    if (framesAtTop && options.idPattern && rest.pairs.length === 0) {
      return yield* listFileRows(origin, { ...options, topOnly: false }, listOptions);
    }
    const isUsable = hasRows || rest.pairs.some(({ problem }) => !problem);
    if (!isUsable) await explainNoPairs({ store, seen, pairs: rest.pairs }, options, listOptions);
    const pairs = isUsable
      ? await addColumns(rest.pairs, { store, files }, listOptions)
      : rest.pairs;
    if (rest.unpaired.length > 0) listOptions.onWarning?.(describeUnpaired(rest));
    yield { rows: toRows(pairs) };
  }
}
