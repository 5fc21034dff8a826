import { printable } from "../../../src/base/text.ts";
import { SHARDS_GLOB } from "../../output/table_shards.ts";

/** What the card of a new dataset says. */
export interface CardOptions {
  /**
   * The Hub's identifier for the dataset's licence, which must be compatible with the model's
   * licence. Defaults to `cc-by-4.0`.
   */
  readonly license?: string;
  /** The dataset's title. Defaults to its name. */
  readonly prettyName?: string;
}

/** The key of the card. */
export const CARD_KEY = "README.md";

/** Quotes text as a YAML string. JSON is YAML, but does not escape all that YAML forbids. */
function quote(text: string): string {
  return printable(JSON.stringify(text.toWellFormed().replace(/[\ufffe\uffff]/g, "\ufffd")));
}

/** Returns the start of a card: its YAML, which says where the table is, and its title. */
export function cardHeader(
  repo: string,
  options: CardOptions & { readonly tableGlob: string; readonly tag: string },
): string {
  const name = repo.split("/")[1];
  const { license = "cc-by-4.0", prettyName = name, tableGlob, tag } = options;
  return `---
license: ${quote(license)}
pretty_name: ${quote(prettyName)}
tags:
- robotics
- synthetic
- ${tag}
configs:
- config_name: default
  data_files:
  - split: train
    path: ${tableGlob}
---

# ${name}`;
}

/** Returns the text of a card. It has no row count, because the next shard would make it wrong. */
export function cardFor(repo: string, options: CardOptions): string {
  return `${cardHeader(repo, { ...options, tableGlob: SHARDS_GLOB, tag: "video" })}

Videos that a world model predicted from a robot's camera frame and a sequence of actions, made with
\`@dream/engine\`. Each row of the table names its video in \`file_name\`, and shows it in
\`predicted_video\`. A row whose \`emulated\` is true holds a test pattern from the emulator, and no
prediction.

\`\`\`python
from datasets import load_dataset
from huggingface_hub import hf_hub_download

rows = load_dataset("${repo}", split="train")
video = hf_hub_download("${repo}", rows[0]["file_name"], repo_type="dataset")
\`\`\`
`;
}
