import { is } from "../../../src/base/arguments.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { describe, messageOf } from "../../../src/base/text.ts";

/** Options that say which files are rows. Globs ignore letter case. */
export interface PairingOptions {
  /**
   * The glob for frames. Defaults to `*.{png,jpg,jpeg,npz}`; a `.npz` holds a whole episode. In a
   * folder, only a glob with a `/` or `**` looks into subfolders. In a bucket, a glob without a `/`
   * matches at every depth.
   */
  readonly frameGlob?: string;
  /**
   * The glob for actions. Defaults to `*.npy`. A frame with no actions of its name beside it takes
   * the file whose path is the same wherever the two globs have wildcards.
   */
  readonly actionsGlob?: string;
  /**
   * A pattern whose first group takes the id out of a frame's relative path. The actions file is
   * named by the id or like the frame, or is alone in the folder that the id comes from. By default
   * an id is the relative path without its extension.
   */
  readonly idPattern?: string | RegExp;
}

/** The rules for {@linkcode PairingOptions}. */
export const PAIRING_RULES = {
  frameGlob: is.text,
  actionsGlob: is.text,
  idPattern: {
    expected: "a regular expression",
    accepts: (value: unknown): boolean => is.text.accepts(value) || value instanceof RegExp,
  },
} as const;

/** The default for `frameGlob`. */
export const DEFAULT_FRAME_GLOB = "*.{png,jpg,jpeg,npz}";
/** The default for `actionsGlob`. */
export const DEFAULT_ACTIONS_GLOB = "*.npy";

/** Compiles `idPattern`, or throws an `InputValidationError`. */
export function compileIdPattern(pattern: string | RegExp): RegExp {
  try {
    // With the flag `d`, a match also tells where its groups are.
    const flags = `d${typeof pattern === "string" ? "" : pattern.flags.replace(/[dgy]/g, "")}`;
    const compiled = new RegExp(pattern, flags);
    // With an empty alternative the pattern always matches, and the match has an item per group.
    if (new RegExp(`${compiled.source}|`, flags).exec("")?.length === 1) {
      throw new Error("it has no group");
    }
    return compiled;
  } catch (error) {
    throw new InputValidationError(
      `Cannot use the "idPattern" ${describe(String(pattern))}: ${messageOf(error)}. ` +
        "Put the id in its first group, as in (.*)\\.png$",
    );
  }
}
