import { InputValidationError } from "../../src/base/errors.ts";
import { describe, redact } from "../../src/base/text.ts";
import { isContained } from "./store.ts";

/** A dataset on the Hub, or a folder or file in one. */
export interface HubLocation {
  /** The dataset's name, as `owner/name`. */
  readonly repo: string;
  /** A branch, a tag or a commit. */
  readonly revision?: string;
  /** The path of a folder or a file, or `""` for the whole dataset. */
  readonly path: string;
}

// As in Python's `HfFileSystem`, only the Hub's own refs may contain a slash that is not escaped.
const LOCATION =
  /^(?:hf:\/\/datasets\/)?(\w[\w.-]*\/\w[\w.-]*)(?:@(refs\/(?:convert|pr)\/\w+|[^/]+))?(?:\/(.*))?$/is;

/** Parses `[hf://datasets/]owner/name[@revision][/path]`. Returns `undefined` for other text. */
export function matchHubLocation(text: string): HubLocation | undefined {
  const [, repo, revision, path = ""] = LOCATION.exec(text.trim().replace(/\/+$/, "")) ?? [];
  if (!repo || (path && !isContained(path)) || /^\.+$/.test(revision)) return undefined;
  return { repo, revision: revision?.replace(/%2f/gi, "/"), path };
}

/** Parses a location, or throws an `InputValidationError`. */
export function parseHubLocation(text: string): HubLocation {
  const location = matchHubLocation(text);
  if (location) return location;
  throw new InputValidationError(
    "Cannot use the dataset: expected owner/name or hf://datasets/owner/name, " +
      `received ${describe(redact(text))}`,
  );
}

/** The `hf://` address of a location. */
export function hubUri({ repo, revision, path }: HubLocation): string {
  const at = revision ? `@${revision.replaceAll("/", "%2F")}` : "";
  return `hf://datasets/${repo}${at}${path && `/${path}`}`;
}
