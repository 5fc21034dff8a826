import { Cache } from "../../../src/base/cache.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { count, describe } from "../../../src/base/text.ts";
import type { InputTable } from "../../formats/input_table.ts";
import type { StoredFile } from "../../store/store.ts";
import type { Episode } from "./episodes.ts";
import type { DatasetMeta } from "./meta.ts";
import { type DatasetRow, openDatasetTable } from "./tables.ts";

const TABLES_CACHED = 4;

/** Returns a listed file. Throws if it is missing or empty. */
export function requireFile(files: ReadonlyMap<string, StoredFile>, key: string): StoredFile {
  const file = files.get(key);
  if (file?.size) return file;
  throw new InputValidationError(
    `Cannot read ${describe(key)}: it is missing or empty. Put it back, or leave this episode out`,
  );
}

/** Ignores the error of a file that cannot be used. Its episodes report it when they are read. */
export function ignoreBadFile(error: unknown): undefined {
  if (!(error instanceof InputValidationError)) throw error;
}

/** The parquet files that hold a dataset's recorded rows. */
export class DataFiles {
  readonly #meta: DatasetMeta;
  readonly #files: ReadonlyMap<string, StoredFile>;
  readonly #tables = new Cache<string, Promise<InputTable>>(TABLES_CACHED);

  constructor(meta: DatasetMeta, files: ReadonlyMap<string, StoredFile>) {
    this.#meta = meta;
    this.#files = files;
  }

  /** Opens a file. The last few stay open. */
  async open(key: string, signal?: AbortSignal): Promise<InputTable> {
    const file = requireFile(this.#files, key);
    const open = (): Promise<InputTable> => openDatasetTable(this.#meta.store, file, signal);
    return await this.#tables.getOrCreate(key, open);
  }

  /** Reads some columns of an episode's rows. A column that the file lacks is left out. */
  async readRows(
    { index, dataKey, firstRow, length }: Episode,
    columns: readonly string[],
    signal?: AbortSignal,
  ): Promise<readonly DatasetRow[]> {
    const table = await this.open(dataKey, signal);
    const range = { start: firstRow, end: firstRow + length, signal };
    const rows = await table.readRows([...columns, "episode_index"], range);
    // A v3 file holds many episodes, so a wrong offset would pair joints with the wrong video.
    const wrongRow = this.#meta.isV3 && rows.find((row) => Number(row.episode_index) !== index);
    if (!wrongRow) return rows;
    throw new InputValidationError(
      `Cannot read ${describe(dataKey)}: expected ${count(length, "row")} of episode ${index} ` +
        `from row ${firstRow}, received one of episode ${describe(wrongRow.episode_index)}. ` +
        "Fix the table under meta/episodes",
    );
  }
}
