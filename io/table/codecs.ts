import type { Compressors } from "hyparquet";

/** Decompressors beside the built-in snappy. They use no wasm, which Workers cannot load late. */
export async function loadCodecs(): Promise<Compressors> {
  const [{ gunzipSync }, { decompress }] = await Promise.all([
    import("../../src/media/fflate.ts"),
    import("fzstd"),
  ]);
  return {
    GZIP: (input, size) => gunzipSync(input, { out: new Uint8Array(size) }),
    ZSTD: (input, size) => decompress(input, new Uint8Array(size)),
  };
}
