import { InputValidationError } from "../../src/base/errors.ts";
import { LIMITS } from "../../src/base/limits.ts";
import { describe, formatBytes } from "../../src/base/text.ts";

/** Throws if a part of a parquet file is too large to hold in memory. */
export function checkChunkSize(name: string, size: number): void {
  if (size <= LIMITS.parquetChunkBytes) return;
  const [needed, limit] = [size, LIMITS.parquetChunkBytes].map(formatBytes);
  throw new InputValidationError(
    `Cannot read ${describe(name)}: ${needed} of it must be held at once, which is over the ` +
      `limit of ${limit}. Write it again with smaller row groups, such as row_group_size=100`,
  );
}
