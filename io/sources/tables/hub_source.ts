import { is } from "../../../src/base/arguments.ts";
import type { ListedRow, ListOptions } from "../../../src/rows/source.ts";
import { HubConnection } from "../../store/hub_connection.ts";
import { type HubLocation, hubUri } from "../../store/hub_location.ts";
import { HUB_RULES, type HubOptions } from "../../store/hub_settings.ts";
import { HubStore } from "../../store/hub_store.ts";
import { listAll } from "../../store/store.ts";
import {
  type DatasetOptions,
  FIELD_RULES,
  type FieldOptions,
  type SplitOptions,
} from "./options.ts";

/** Options for `framesFromHf`. */
export interface HfSourceOptions extends HubOptions, FieldOptions, SplitOptions {
  /** A branch, a tag or a commit. Defaults to the commit of `main` when the rows are listed. */
  readonly revision?: string;
}

/** The rules for {@linkcode HfSourceOptions}. */
export const HF_SOURCE_RULES = { ...FIELD_RULES, revision: is.text, ...HUB_RULES } as const;

/** Lists the rows of a split. They are all read from the commit that the revision names now. */
export async function listHubRows(
  location: HubLocation,
  options: HubOptions & DatasetOptions,
  listOptions: ListOptions,
): Promise<ListedRow[]> {
  const { signal, onWarning } = listOptions;
  const connection = new HubConnection({ ...options, onWarning });
  const store = new HubStore(connection, { ...location, path: "" });
  // The Hub has parsed the card already. Without `cardData` there is none.
  const cardData = (await store.pin(signal)).cardData ?? {};
  const files = await listAll(store, "", { signal });
  const dataset = { store, files, uri: hubUri(location), folder: location.path, cardData };
  const { listStore } = await import("./dataset.ts");
  return await listStore(dataset, options, listOptions);
}
