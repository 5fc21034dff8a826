/**
 * Reads rows from, and writes videos to, datasets on the Hugging Face Hub. The libraries for
 * parquet load on first use.
 *
 * ```ts
 * import { Client } from "@dream/engine";
 * import { framesFromHf, rolloutsToHf } from "@dream/engine/io/hf";
 *
 * await using client = new Client();
 * const fields = { frameField: "start_frame", actionsField: "actions" };
 * const source = framesFromHf("my-lab/episodes", fields);
 * const sink = rolloutsToHf("my-lab/rollouts", { private: true });
 * await source.pipeThrough(client.predictMany()).pipeTo(sink);
 * ```
 *
 * @module
 */
import { checkArgument, checkOptions, is } from "../src/base/arguments.ts";
import { InputValidationError } from "../src/base/errors.ts";
import { describe } from "../src/base/text.ts";
import type { Sink } from "../src/rows/sink.ts";
import type { Source } from "../src/rows/source.ts";
import { createSource } from "../src/rows/source_stream.ts";
import type { CardOptions } from "./sinks/hub/card.ts";
import { HF_SINK_RULES, type HfSinkOptions, rolloutsToHub } from "./sinks/hub/hub_sink.ts";
import { HF_SOURCE_RULES, type HfSourceOptions, listHubRows } from "./sources/tables/hub_source.ts";
import type { FieldOptions, SplitOptions } from "./sources/tables/options.ts";
import { parseHubLocation } from "./store/hub_location.ts";
import { type HubOptions, resolveEndpoint } from "./store/hub_settings.ts";

export type { CardOptions, FieldOptions, HfSinkOptions, HfSourceOptions, HubOptions, SplitOptions };

/**
 * Streams a split of the dataset `owner/name` or `hf://datasets/owner/name`. Either form may be
 * followed by `@revision`, and by the folder or the file to read. Columns other than the frame and
 * the actions become metadata.
 */
export function framesFromHf(repo: string, options: HfSourceOptions): Source {
  checkArgument("read a dataset", "repo", repo, is.text);
  checkOptions("read a dataset", options, HF_SOURCE_RULES);
  const location = parseHubLocation(repo);
  const { revision = location.revision } = options;
  if (revision !== (location.revision ?? revision)) {
    throw new InputValidationError(
      `Cannot read ${describe(repo)} at the revision ${describe(revision)}: the address names ` +
        "another revision. Remove one of the two",
    );
  }
  const resolved = { ...options, endpoint: resolveEndpoint(options) };
  return createSource((listing) => listHubRows({ ...location, revision }, resolved, listing));
}

/**
 * Writes videos and their table to the dataset `owner/name` or `hf://datasets/owner/name`, with one
 * commit for each shard. It creates the dataset if needed, and keeps the rows that are there.
 */
export function rolloutsToHf(repo: string, options: HfSinkOptions = {}): Sink {
  checkArgument("write to a dataset", "repo", repo, is.text);
  checkOptions("write to a dataset", options, HF_SINK_RULES);
  const { repo: name, revision = "main", path } = parseHubLocation(repo);
  if (revision === "main" && !path) return rolloutsToHub(name, options);
  throw new InputValidationError(
    `Cannot write to ${describe(repo)}: expected a whole dataset. ` +
      "Leave out the revision and the folder",
  );
}
