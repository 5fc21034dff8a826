import type { Compressors } from "hyparquet";

/** Decompressors beside the built-in snappy. They use no wasm, which Workers cannot load late. */
export async function loadCodecs(): Promise<Compressors> {
  const { gunzipSync, unzstd } = await import("./decompressors.ts");
  return {
    GZIP: (input, size) => gunzipSync(input, { out: new Uint8Array(size) }),
    ZSTD: (input, size) => unzstd(input, new Uint8Array(size)),
  };
}
