import { InputValidationError } from "../../../src/base/errors.ts";
import { LIMITS } from "../../../src/base/limits.ts";
import { decodeNpy, valueBytes } from "../../../src/media/npy.ts";
import { readNpyHeader } from "../../../src/media/npy_header.ts";
import { readNpz } from "../../../src/media/npz.ts";
import { encodePng } from "../../../src/media/png.ts";
import type { ListedRow, SourceRow } from "../../../src/rows/source.ts";
import { type ReadableStore, readListed } from "../../store/store.ts";
import type { Pair } from "./pairing.ts";

/** Where rows come from, and the metadata that says so. */
export interface FileOrigin {
  readonly store: ReadableStore;
  metadataOf(frameKey: string): Record<string, unknown>;
}

// NumPy's own headers take 128 bytes.
const HEADER_BYTES = 1024;

/** A row made of a frame file and an actions file, or of one `.npz`. */
export class FileRow implements ListedRow {
  readonly pair: Pair;
  readonly #origin: FileOrigin;
  /** What was read is not what was listed, so the listed version must not be saved with it. */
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
    return actions ? `${frame.version}+${actions.version}` : frame.version;
  }

  async read(signal?: AbortSignal): Promise<SourceRow> {
    const { store, metadataOf } = this.#origin;
    const { rowId, frame, actions, problem } = this.pair;
    if (problem) throw new InputValidationError(`Cannot read it: ${problem}`);
    const options = { signal, onChanged: (): void => void (this.#hasChanged = true) };
    const [frameBytes, actionsBytes] = actions
      ? await Promise.all([
        readListed(store, frame, { maxBytes: LIMITS.frameBytes, ...options }),
        readListed(store, actions, {
          maxBytes: LIMITS.arrayBytes + LIMITS.npyHeaderBytes,
          ...options,
        }),
      ])
      : await unpackEpisode(
        await readListed(store, frame, { maxBytes: LIMITS.archiveBytes, ...options }),
      );
    return { rowId, frameBytes, actionsBytes, metadata: metadataOf(frame.key) };
  }

  async actionsShape(signal?: AbortSignal): Promise<readonly number[]> {
    const { actions } = this.pair;
    if (actions) {
      const range = { start: 0, end: HEADER_BYTES };
      const start = await readListed(this.#origin.store, actions, { range, signal });
      try {
        return readNpyHeader(start).shape;
      } catch {
        // The header may only be long. The whole file will tell.
      }
    }
    return readNpyHeader((await this.read(signal)).actionsBytes).shape;
  }
}

async function unpackEpisode(archive: Uint8Array): Promise<[Uint8Array, Uint8Array]> {
  const [frame, actions] = await readNpz(archive, ["start_frame", "actions"]);
  const header = readNpyHeader(frame);
  const { type, fortranOrder, shape } = header;
  if (type === "u1" && !fortranOrder) {
    return [await encodePng({ data: valueBytes(frame, header), shape }), actions];
  }
  // Only floats may run from 0 to 1, so integers must not be taken for them.
  const { data } = decodeNpy(frame);
  return [
    await encodePng({ data: type.startsWith("f") ? data : Int32Array.from(data), shape }),
    actions,
  ];
}
