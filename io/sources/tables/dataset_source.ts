import type { Source } from "../../../src/rows/source.ts";
import { createSource } from "../../../src/rows/source_stream.ts";
import type { DatasetOptions, SourceLocation } from "./options.ts";

/** Makes a source of a folder of tables, or of one table. The reader loads on first use. */
export function framesFromDataset(location: SourceLocation, options: DatasetOptions): Source {
  return createSource(async (listOptions) => {
    const { listDataset } = await import("./dataset.ts");
    return await listDataset(location, options, listOptions);
  });
}
