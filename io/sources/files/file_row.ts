import { InputValidationError, StorageError } from "../../../src/base/errors.ts";
import { LIMITS } from "../../../src/base/limits.ts";
import { decodeNpy, type NdArray, valueBytes } from "../../../src/media/npy.ts";
import { readNpyHeader } from "../../../src/media/npy_header.ts";
import { readNpz, readNpzShape } from "../../../src/media/npz.ts";
import { encodePng } from "../../../src/media/png.ts";
import { withoutClashes } from "../../../src/rows/columns.ts";
import type { ListedRow, SourceRow } from "../../../src/rows/source.ts";
import { type ReadableStore, readListed, type StoredFile } from "../../store/store.ts";
import type { Pair } from "./pairing.ts";

/** The store that rows come from, and the metadata that records this in each row. */
export interface FileOrigin {
  readonly store: ReadableStore;
  metadataOf(frameKey: string): Record<string, unknown>;
}

// NumPy's own headers take 128 bytes.
const HEADER_BYTES = 1024;
const EPISODE_ARRAYS = ["start_frame", "actions"];

/** A row made of a frame file and an actions file, or of one `.npz`. */
export class FileRow implements ListedRow {
  readonly pair: Pair;
  readonly #origin: FileOrigin;
  /** Whether a file changed after it was listed. The listed version must then not be saved. */
  #hasChanged = false;

  constructor(origin: FileOrigin, pair: Pair) {
    this.#origin = origin;
    this.pair = pair;
  }

  get rowId(): string {
    return this.pair.rowId;
  }

  get version(): string | undefined {
    const { frame, actions, problem } = this.pair;
    if (problem || this.#hasChanged || !frame.version || actions?.version === "") return undefined;
    // Version 0.1.0 sent the normalised pixels of a `.npz` as a black picture. The suffix makes a run
    // check the rows that it saved.
    return `${frame.version}+${actions?.version ?? "pixels"}`;
  }

  async read(signal?: AbortSignal): Promise<SourceRow> {
    const { store, metadataOf } = this.#origin;
    const { rowId, frame, actions, problem, columns = {} } = this.pair;
    if (problem) throw new InputValidationError(`Cannot read it: ${problem}`);
    const onChanged = (): void => void (this.#hasChanged = true);
    const read = (file: StoredFile, maxBytes: number): Promise<Uint8Array> =>
      readListed(store, file, { maxBytes, signal, onChanged });
    const [frameBytes, actionsBytes] = actions
      ? await Promise.all([read(frame, LIMITS.frameBytes), read(actions, LIMITS.npyBytes)])
      : await unpackEpisode(await read(frame, LIMITS.archiveBytes));
    const own = metadataOf(frame.key);
    const metadata = { ...own, ...withoutClashes(columns, Object.keys(own)) };
    return { rowId, frameBytes, actionsBytes, metadata };
  }

  async actionsShape(signal?: AbortSignal): Promise<readonly number[]> {
    try {
      const shape = await this.#readShapeByRange(signal);
      if (shape) return shape;
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof StorageError && error.isTransient) throw error;
      // The file may be unusual but valid. Reading all of it gives the shape, or the error to show.
    }
    return readNpyHeader((await this.read(signal)).actionsBytes).shape;
  }

  /** Reads only the header of the actions. Resolves to `undefined` for a `.npz` that is refused. */
  async #readShapeByRange(signal?: AbortSignal): Promise<readonly number[] | undefined> {
    const { frame, actions, problem } = this.pair;
    const file = actions ?? frame;
    const read = (start: number, end: number): Promise<Uint8Array> =>
      readListed(this.#origin.store, file, { range: { start, end }, signal });
    if (actions) return readNpyHeader(await read(0, HEADER_BYTES)).shape;
    if (problem || file.size > LIMITS.archiveBytes) return undefined;
    return await readNpzShape({ size: file.size, read }, "actions", EPISODE_ARRAYS);
  }
}

async function unpackEpisode(archive: Uint8Array): Promise<[Uint8Array, Uint8Array]> {
  const [frame, actions] = await readNpz(archive, EPISODE_ARRAYS);
  return [await encodePng(decodePixels(frame)), actions];
}

function decodePixels(npy: Uint8Array): NdArray {
  const header = readNpyHeader(npy);
  const { type, fortranOrder, shape } = header;
  if (type === "u1" && !fortranOrder) return { data: valueBytes(npy, header), shape };
  // Integers must stay integers, because float pixels may be taken to run from 0 to 1.
  const { data } = decodeNpy(npy);
  return { data: type.startsWith("f") ? data : Int32Array.from(data), shape };
}
