/** A mebibyte. */
export const MIB = 1024 * 1024;

/** Bounds on what is read from files and servers. `docs/limits.md` lists them for users. */
export const LIMITS = {
  frameBytes: 64 * MIB,
  framePixels: 50_000_000,
  arrayBytes: 64 * MIB,
  npyHeaderBytes: 256 * 1024,
  /** The largest array after the largest header. */
  npyBytes: 64 * MIB + 256 * 1024,
  archiveBytes: 128 * MIB,
  parquetChunkBytes: 256 * MIB,
  jsonReplyBytes: 8 * MIB,
  errorReplyBytes: 16 * 1024,
  videoBytes: 256 * MIB,
  batchBytes: 1024 * MIB,
  redirects: 20,
} as const;
