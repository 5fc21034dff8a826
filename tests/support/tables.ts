// Reads a table as a user's program does: from a dataset that also holds the files that it names.
import { framesFromHf } from "../../io/hf.ts";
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
