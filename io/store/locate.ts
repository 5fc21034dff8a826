import { InputValidationError } from "../../src/errors.ts";
import { describe, redact } from "../../src/text.ts";
import { DirStore } from "./dir_store.ts";
import { S3_RULES, type S3Options } from "./s3_client.ts";
import { S3Store } from "./s3_store.ts";
import type { ReadableStore } from "./store.ts";

/** How to reach a location that is not a local folder. */
export type LocationOptions = S3Options;

/** The rules for {@linkcode LocationOptions}. */
export const LOCATION_RULES = { ...S3_RULES } as const;

/** What a location can be, in words. */
export const LOCATIONS = "a folder or s3://bucket/prefix";

/** Which backend a location names. */
export function backendOf(location: string | URL): "dir" | "s3" {
  const scheme = /^([a-z][a-z\d+.-]+):\/\//i.exec(String(location))?.[1].toLowerCase() ?? "file";
  if (scheme === "file") return "dir";
  if (scheme === "s3") return scheme;
  throw new InputValidationError(
    `Cannot use ${describe(redact(String(location)))}: expected ${LOCATIONS}`,
  );
}

/** The store at a location. It does no I/O until it is used. */
export function storeAt(location: string | URL, options: LocationOptions = {}): ReadableStore {
  return backendOf(location) === "s3"
    ? new S3Store(String(location), options)
    : new DirStore(location);
}
