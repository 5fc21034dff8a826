import { InputValidationError } from "../../src/base/errors.ts";
import { describe, redact } from "../../src/base/text.ts";
import { HubConnection } from "./hub_connection.ts";
import { parseHubLocation } from "./hub_location.ts";
import { HUB_RULES, type HubOptions } from "./hub_settings.ts";
import { DirStore } from "./dir_store.ts";
import { checkFolderPath } from "./folder_path.ts";
import { HubStore } from "./hub_store.ts";
import { S3_RULES, type S3Options } from "./s3_client.ts";
import { S3Store } from "./s3_store.ts";
import type { ReadableStore } from "./store.ts";

/** How to reach a location that is not a local folder. */
export interface LocationOptions extends S3Options, HubOptions {}

/** The rules for {@linkcode LocationOptions}. */
export const LOCATION_RULES = { ...S3_RULES, ...HUB_RULES } as const;

/** The kinds of location, as messages name them. */
export const LOCATIONS = "a folder, s3://bucket/prefix or hf://datasets/owner/name";

/** Returns the backend that a location names. Throws for an unknown or mistyped address. */
export function backendOf(location: string | URL): "dir" | "s3" | "hf" {
  const scheme = /^([a-z][a-z\d+.-]+):\/\//i.exec(String(location))?.[1].toLowerCase() ?? "file";
  if (scheme === "file") {
    checkFolderPath(location);
    return "dir";
  }
  if (scheme === "s3" || scheme === "hf") return scheme;
  throw new InputValidationError(
    `Cannot use ${describe(redact(String(location)))}: expected ${LOCATIONS}`,
  );
}

/** Returns the store at a location. The store does no I/O until it is used. */
export function storeAt(location: string | URL, options: LocationOptions = {}): ReadableStore {
  switch (backendOf(location)) {
    case "dir":
      return new DirStore(location);
    case "s3":
      return new S3Store(String(location), options);
    case "hf":
      return new HubStore(new HubConnection(options), parseHubLocation(String(location)));
  }
}
