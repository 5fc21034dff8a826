/** A file's name, its size in bytes, and a version that changes whenever its content does. */
export interface FileInfo {
  readonly key: string;
  readonly size: number;
  readonly version: string;
}

/** A file that can be read by range. The formats need to know nothing else about storage. */
export interface ByteSource {
  readonly file: FileInfo;
  /** Reads the bytes from `start` up to `end`, or up to the end of the file. */
  read(start: number, end: number, signal?: AbortSignal): Promise<Uint8Array>;
}

/** Presents a file that has been read whole as a {@linkcode ByteSource}. */
export function inMemory(key: string, bytes: Uint8Array): ByteSource {
  return {
    file: { key, size: bytes.length, version: "" },
    read: (start, end) => Promise.resolve(bytes.subarray(start, end)),
  };
}
