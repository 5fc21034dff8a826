// Adds the columns of each `metadata.*` file to the paired files that it names. The ids and the
// versions of the rows stay as they are, so adding or editing such a file buys nothing again.
import { DreamError, InputValidationError } from "../../../src/base/errors.ts";
import { count, describe, describeSome, formatBytes } from "../../../src/base/text.ts";
import type { ListOptions } from "../../../src/rows/source.ts";
import type { InputTable } from "../../formats/input_table.ts";
import { folderOf, type ReadableStore, type StoredFile, toPrefix } from "../../store/store.ts";
import { keyWithin } from "../tables/file_finder.ts";
import { findObstacle, hasMetadataName, MAX_BYTES_ON_WORKERS } from "./metadata_finder.ts";
import type { Pair } from "./pairing.ts";

type Cells = Record<string, unknown>;

/** The column of a table that names the frames, and the pair that each of its rows is about. */
interface KeyColumn {
  readonly name: string;
  readonly cells: readonly unknown[];
  readonly pairs: readonly (Pair | undefined)[];
}

/** Finds pairs by the key of their frame and by their id, both in NFC. */
interface PairIndex {
  readonly byFrame: ReadonlyMap<string, Pair>;
  readonly byId: ReadonlyMap<string, Pair>;
}

const ID_COLUMN = /(^|[_ ])id$/i;
const ACTIONS_COLUMN = /^actions?(_(file_name|file|path))?$/i;
const MAX_WARNINGS = 5;

/**
 * Returns the pairs with their `columns`. A metadata file that cannot be read draws a warning. It
 * stops a row only if it names other actions for it.
 */
export async function addColumns(
  pairs: readonly Pair[],
  { store, files }: { readonly store: ReadableStore; readonly files: readonly StoredFile[] },
  { signal, onWarning }: ListOptions,
): Promise<readonly Pair[]> {
  const tables = findMetadataFiles(files, pairs);
  if (tables.length === 0) return pairs;
  const { openTables } = await import("../tables/open_tables.ts");
  const index = {
    byFrame: new Map(pairs.map((pair) => [pair.frame.key.normalize("NFC"), pair])),
    byId: new Map(pairs.map((pair) => [pair.rowId.normalize("NFC"), pair])),
  };
  const keys = new Set(files.map(({ key }) => key.normalize("NFC")));
  const changed = new Map<Pair, Pair>();
  const warnings: string[] = [];
  const collect = (warning: string): void => void warnings.push(warning);
  for (const file of tables) {
    try {
      checkReadable(file);
      const [table] = await openTables(store, [file], { signal });
      for (const [pair, cells] of await readByPair(table, index, { signal, onWarning: collect })) {
        const earlier = changed.get(pair) ?? pair;
        const problem = earlier.problem ?? checkActions(pair, cells, { file, keys });
        changed.set(pair, { ...pair, problem, columns: { ...earlier.columns, ...cells } });
      }
    } catch (error) {
      signal?.throwIfAborted();
      if (!(error instanceof DreamError)) throw error;
      warnings.push(
        `Left out the columns of ${describe(file.key)}. ${error.message}. ` +
          "Rows that are bought now will not get them later",
      );
    }
  }
  const more = warnings.splice(MAX_WARNINGS).length;
  if (more > 0) warnings.push(`Left out ${count(more, "more warning")} about metadata files`);
  for (const warning of warnings) onWarning?.(warning);
  return pairs.map((pair) => changed.get(pair) ?? pair);
}

/** Returns the metadata files that have frames beside or below them. The outermost come first. */
function findMetadataFiles(files: readonly StoredFile[], pairs: readonly Pair[]): StoredFile[] {
  const folders = new Set([""]);
  for (const { frame } of pairs) {
    for (let path = folderOf(frame.key); !folders.has(path); path = folderOf(path)) {
      folders.add(path);
    }
  }
  return files.filter(({ key }) => hasMetadataName(key) && folders.has(folderOf(key)))
    .sort((a, b) => folderOf(a.key).length - folderOf(b.key).length);
}

function checkReadable(file: StoredFile): void {
  const obstacle = findObstacle(file);
  if (obstacle === "spreadsheet") {
    throw new InputValidationError('Cannot read a spreadsheet: save it as "CSV UTF-8"');
  }
  if (!obstacle) return;
  throw new InputValidationError(
    `Cannot hold its ${formatBytes(file.size)} in a Worker, where the limit is ` +
      `${formatBytes(MAX_BYTES_ON_WORKERS)}. Make it smaller, or run on Deno or Bun`,
  );
}

/** Reads the row that a table has for each pair, and warns of the rows that it cannot use. */
async function readByPair(
  table: InputTable,
  index: PairIndex,
  { signal, onWarning }: ListOptions,
): Promise<Map<Pair, Cells>> {
  const { file, columns, heavyColumns, blankRows, brokenRows } = table;
  const byPair = new Map<Pair, Cells>();
  // A run that writes into its own source leaves its table of videos there.
  if (columns.includes("row_id") && columns.includes("request_id")) return byPair;

  for (const warning of table.warnings) onWarning?.(warning);
  const key = await findKeyColumn(table, index, signal);
  const carried = columns.filter((name) =>
    !heavyColumns.includes(name) && (name !== key.name || ID_COLUMN.test(name))
  );
  const unmatched: unknown[] = [];
  const repeated = new Set<Pair>();
  for (const [row, cells] of (await readCells(table, carried, signal)).entries()) {
    if (blankRows.has(row) || brokenRows.has(row)) continue;
    const pair = key.pairs[row];
    if (!pair) unmatched.push(key.cells[row] ?? null);
    else if (byPair.has(pair)) repeated.add(pair);
    else byPair.set(pair, cells);
  }
  for (const pair of repeated) byPair.delete(pair);

  const report = (what: string, details: string): void =>
    onWarning?.(`Left out ${what} of ${describe(file.key)}${details}`);
  const [firstError] = brokenRows.values();
  if (firstError) report(count(brokenRows.size, "broken row"), `. ${firstError.message}`);
  if (unmatched.length > 0) {
    report(count(unmatched.length, "row"), `, for frames not found: ${describeSome(unmatched)}`);
  }
  if (repeated.size > 0) {
    const frames = describeSome([...repeated].map(({ frame }) => frame.key));
    report("some rows", `, which names these frames more than once: ${frames}`);
  }
  if (heavyColumns.length > 0) {
    report(count(heavyColumns.length, "heavy column"), `: ${describeSome(heavyColumns)}`);
  }
  return byPair;
}

/** Reads some columns of every row. Ids stay exactly as they are written. */
async function readCells(
  table: InputTable,
  columns: readonly string[],
  signal?: AbortSignal,
): Promise<Cells[]> {
  let rows = await table.readRows(columns, { signal });
  for (const name of columns.filter((each) => ID_COLUMN.test(each))) {
    const ids = await table.scanIds(name, signal);
    rows = rows.map((cells, row) => ({ ...cells, [name]: ids[row] }));
  }
  return rows;
}

/** Picks `file_name` if it names any frame, and otherwise the column that names the most. */
async function findKeyColumn(
  table: InputTable,
  { byFrame, byId }: PairIndex,
  signal?: AbortSignal,
): Promise<KeyColumn> {
  const folder = folderOf(table.file.key);
  async function read(name: string): Promise<KeyColumn> {
    const isId = ID_COLUMN.test(name);
    const cells = await (isId ? table.scanIds(name, signal) : table.scanPaths(name, signal));
    const pairs = cells.map((cell) => {
      const byPath = byFrame.get(keyOf(folder, cell));
      return byPath || !isId ? byPath : byId.get(`${toPrefix(folder)}${cell}`.normalize("NFC"));
    });
    return { name, cells, pairs };
  }
  const countFrames = ({ pairs }: KeyColumn): number => new Set(pairs.filter(Boolean)).size;

  const names = table.columns.filter((name) => !table.heavyColumns.includes(name));
  const usual = names.includes("file_name") ? await read("file_name") : undefined;
  if (usual && countFrames(usual) > 0) return usual;
  const candidates = await Promise.all(names.map(read));
  const most = Math.max(1, ...candidates.map(countFrames));
  const [best, ...rivals] = candidates.filter((column) => countFrames(column) === most);
  const agrees = ({ pairs }: KeyColumn): boolean =>
    pairs.every((pair, row) => pair === best.pairs[row]);
  if (best && rivals.every(agrees)) return best;
  throw new InputValidationError(
    `Cannot tell which of ${describeSome(table.columns)} names the frames. ` +
      'Put their relative paths in a column "file_name"',
  );
}

/** Returns the key, in NFC, of the file that a cell names, or `""` if it cannot name one. */
function keyOf(folder: string, cell: unknown): string {
  return typeof cell === "string" ? keyWithin(folder, cell.trim())?.normalize("NFC") ?? "" : "";
}

/** Returns a problem if a table gives a frame another actions file than its name does. */
function checkActions(
  { frame, actions }: Pair,
  cells: Cells,
  { file, keys }: { readonly file: StoredFile; readonly keys: ReadonlySet<string> },
): string | undefined {
  const column = Object.keys(cells).find((name) => ACTIONS_COLUMN.test(name));
  if (!column || !actions) return undefined;
  const named = keyOf(folderOf(file.key), cells[column]);
  if (!/\.npy$/i.test(named) || !keys.has(named)) return undefined;
  if (named === actions.key.normalize("NFC")) return undefined;
  return `${describe(frame.key)} pairs with ${describe(actions.key)}, but ${describe(file.key)} ` +
    `gives it ${describe(named)}. Correct the table, or follow it by setting frameField and ` +
    "actionsField (--frame-field and --actions-field)";
}
