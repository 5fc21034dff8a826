import { decodeText } from "../../../src/base/bytes.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { LIMITS } from "../../../src/base/limits.ts";
import { describe, messageOf } from "../../../src/base/text.ts";
import { type ReadableStore, readListed, type StoredFile } from "../../store/store.ts";

const FRONT_MATTER = /^\s*---[ \t]*\r?\n(.*?\n)---[ \t]*(\r?\n|$)/s;

/** Reads the YAML at the top of a dataset's `README.md`, if it declares any `configs`. */
export async function readCard(
  store: ReadableStore,
  files: readonly StoredFile[],
  signal?: AbortSignal,
): Promise<unknown> {
  const readme = files.find(({ key }) => key === "README.md");
  if (!readme) return undefined;
  const bytes = await readListed(store, readme, { maxBytes: LIMITS.jsonReplyBytes, signal });
  const yaml = FRONT_MATTER.exec(decodeText(bytes))?.[1];
  if (!yaml?.includes("configs")) return undefined;
  const { parse } = await import("yaml");
  try {
    return parse(yaml, { merge: true, uniqueKeys: false, prettyErrors: false, logLevel: "error" });
  } catch (cause) {
    throw new InputValidationError(
      `Cannot read the card of ${describe(store.uri)}: its YAML is broken (${messageOf(cause)}). ` +
        "Fix README.md, or add the folder of the data to the location",
      { cause },
    );
  }
}
