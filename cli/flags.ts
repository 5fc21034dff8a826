import { type Command, InvalidArgumentError, Option } from "commander";
import type { PredictManyOptions, Shard } from "../mod.ts";
import { is, type Rule } from "../src/base/arguments.ts";

/** The flags that set the model and the settings of a rollout. */
export type SamplingFlags = Pick<
  PredictManyOptions,
  "spec" | "seed" | "numSteps" | "guidance" | "fit"
>;

/** The {@linkcode SamplingFlags}, and the flags that select which rows are bought. */
export type RowFlags = SamplingFlags & Pick<PredictManyOptions, "shard" | "limit" | "overwrite">;

/** Makes a parser for a number that must follow a rule. */
export function numberParser(rule: Rule): (text: string) => number {
  return (text) => {
    const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text.trim()) ? Number(text) : NaN;
    if (rule.accepts(value)) return value;
    throw new InvalidArgumentError(`It must be ${rule.expected}.`);
  };
}

/** Parses an amount of dollars, with or without a leading `$`. */
export function parseDollars(text: string): number {
  const parse = numberParser({ ...is.nonNegative, expected: "dollars, such as 5 or 0.25" });
  return parse(text.replace(/^\$/, ""));
}

function parseShard(text: string): Shard {
  const [, part, count] = /^(\d+)\/(\d+)$/.exec(text.trim())?.map(Number) ?? [];
  if (part >= 1 && part <= count) return { index: part - 1, count };
  throw new InvalidArgumentError("It must be a part of a whole, counted from 1, such as 1/3.");
}

/** Makes the `--port` flag. */
export function portFlag(defaultPort: number): Option {
  const rule = {
    expected: "a port from 0 to 65535",
    accepts: (n: unknown) => is.count.accepts(n) && Number(n) < 65536,
  };
  return new Option("--port <n>", "the port on 127.0.0.1; 0 picks a free one")
    .argParser(numberParser(rule))
    .default(defaultPort);
}

/** Converts an option's name to its flag, such as `frameGlob` to `--frame-glob`. */
export function toFlag(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** Adds the {@linkcode SamplingFlags}. */
export function withSamplingFlags(command: Command): Command {
  return command.optionsGroup("Rollouts:")
    .option("--spec <slug>", "the model (default: the active one)")
    .option("--seed <n>", "seeds the diffusion noise (default: 0)", numberParser(is.integer))
    .option(
      "--num-steps <n>",
      "diffusion steps (default: the model's)",
      numberParser(is.positiveInteger),
    )
    .option(
      "--guidance <x>",
      "classifier-free guidance (default: the model's)",
      numberParser(is.finite),
    )
    .addOption(
      new Option("--fit <how>", "centre-crop and resize frames of another size").choices(["crop"]),
    );
}

/** Adds the {@linkcode RowFlags}. */
export function withRowFlags(command: Command): Command {
  return withSamplingFlags(command)
    .option("--limit <n>", "buy at most this many new rows", numberParser(is.count))
    .option("--shard <i/n>", "do one part of the source, such as 1/3", parseShard)
    .option("--overwrite", "buy saved rows again if their inputs or settings differ");
}

/** Picks the {@linkcode RowFlags} out of a command's flags. */
export function rowOptions(
  { spec, seed, numSteps, guidance, fit, limit, shard, overwrite }: RowFlags,
): RowFlags {
  return { spec, seed, numSteps, guidance, fit, limit, shard, overwrite };
}

/** Ends a command's help with examples. */
export function withExamples(command: Command, examples: readonly string[]): Command {
  const lines = examples.map((example) => `  ${example}`).join("\n");
  return command.addHelpText("after", `\nExamples:\n${lines}`);
}
