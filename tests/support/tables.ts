// Makes tables, and reads them as a user's program does: from a dataset that also holds the files
// that they name.
import { int32, Table, tableToIPC } from "@uwdata/flechette";
import { framesFromHf } from "../../io/hf.ts";
import { toBase64 } from "../../src/base/bytes.ts";
import { openHub } from "./hub.ts";
import { npy, png } from "./rig.ts";

const PAIRS = Object.fromEntries(
  [..."abc"].flatMap((name, i) => [[`${name}.png`, png(i)], [`${name}.npy`, npy(i)]]),
);

/** Opens a Hub in which each table has `a.png`, `a.npy` and so on up to `c` beside it. */
export async function openTables() {
  const hub = await openHub();
  let datasets = 0;

  async function source(name, content, { files, ...options } = {}) {
    const repo = `lab/set${datasets++}`;
    await hub.write(repo, { ...PAIRS, ...files, [name]: content });
    const fields = { frameField: "frame", actionsField: "actions" };
    return framesFromHf(`${repo}/${name}`, { ...hub.options, ...fields, ...options });
  }

  /** Resolves to every row. One that fails has only its `rowId` and the message as `error`. */
  async function read(...args) {
    const listing = await (await source(...args)).list({ onWarning() {} });
    return await Promise.all(
      listing.map((listed) =>
        listed.read().catch(({ message }) => ({ rowId: listed.rowId, error: message }))
      ),
    );
  }
  return { source, read, [Symbol.asyncDispose]: () => hub[Symbol.asyncDispose]() };
}

/** The cells of one column, with the error in the place of a row that failed. */
export const column = (rows, name) => rows.map(({ metadata, error }) => error ?? metadata[name]);

/** Bytes from a string in which each character is one byte. */
export const bytesOf = (string) => Uint8Array.from(string, (char) => char.charCodeAt(0));

/** An LZ4 block of literals only. The interop tests have blocks from a real encoder. */
export function lz4Block(bytes) {
  if (bytes.length < 15) return Uint8Array.of(bytes.length << 4, ...bytes);
  const rest = bytes.length - 15;
  return Uint8Array.of(0xf0, ...new Array(Math.floor(rest / 255)).fill(255), rest % 255, ...bytes);
}

/** A Brotli stream of one stored block. */
export function brotli(bytes) {
  const header = (bytes.length - 1) << 4 | 1 << 20;
  return Uint8Array.of(header, header >> 8, header >> 16, ...bytes, 3);
}

/** The options that mark some columns as Arrow's tensors. */
export function asTensors(layouts) {
  const fields = Object.entries(layouts).map(([name, layout]) => {
    const metadata = new Map([
      ["ARROW:extension:name", "arrow.fixed_shape_tensor"],
      ["ARROW:extension:metadata", JSON.stringify(layout)],
    ]);
    return { name, type: int32(), nullable: true, metadata };
  });
  const schema = tableToIPC(new Table({ fields }, []), { format: "stream" });
  return { kvMetadata: [{ key: "ARROW:schema", value: toBase64(schema) }] };
}
