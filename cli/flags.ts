import { type Command, InvalidArgumentError, Option } from "commander";
import type { PredictManyOptions, Shard } from "../mod.ts";
import { is, type Rule } from "../src/base/arguments.ts";

/** The flags that shape one rollout. */
export type SamplingFlags = Pick<
  PredictManyOptions,
  "spec" | "seed" | "numSteps" | "guidance" | "fit"
>;

/** The flags that also say which rows are bought. */
export type RowFlags = SamplingFlags & Pick<PredictManyOptions, "shard" | "limit" | "overwrite">;

/** Makes a parser for a number that must follow a rule. */
export function numeric(rule: Rule): (text: string) => number {
  return (text) => {
    const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text.trim()) ? Number(text) : NaN;
    if (rule.accepts(value)) return value;
    throw new InvalidArgumentError(`It must be ${rule.expected}.`);
  };
}

/** Parses dollars, with or without their sign. */
export function dollars(text: string): number {
  return numeric({ ...is.nonNegative, expected: "dollars, such as 5 or 0.25" })(
    text.replace(/^\$/, ""),
  );
}

function shard(text: string): Shard {
  const [, part, count] = /^(\d+)\/(\d+)$/.exec(text.trim())?.map(Number) ?? [];
  if (part >= 1 && part <= count) return { index: part - 1, count };
  throw new InvalidArgumentError("It must be a part of a whole, counted from 1, such as 1/3.");
}

/** The `--port` flag. */
export function portFlag(defaultPort: number): Option {
  const rule = {
    expected: "a port from 0 to 65535",
    accepts: (n: unknown) => is.count.accepts(n) && Number(n) < 65536,
  };
  return new Option("--port <n>", "the port on 127.0.0.1; 0 picks a free one").argParser(
    numeric(rule),
  ).default(defaultPort);
}

/** Adds the {@linkcode SamplingFlags}. */
export function withSamplingFlags(command: Command): Command {
  return command.optionsGroup("Rollouts:")
    .option("--spec <slug>", "the model (default: the active one)")
    .option("--seed <n>", "seeds the diffusion noise (default: 0)", numeric(is.integer))
    .option(
      "--num-steps <n>",
      "diffusion steps (default: the model's)",
      numeric(is.positiveInteger),
    )
    .option("--guidance <x>", "classifier-free guidance (default: the model's)", numeric(is.finite))
    .addOption(
      new Option("--fit <how>", "centre-crop and resize frames of another size").choices(["crop"]),
    );
}

/** Adds the {@linkcode RowFlags}. */
export function withRowFlags(command: Command): Command {
  return withSamplingFlags(command)
    .option("--limit <n>", "buy at most this many new rows", numeric(is.count))
    .option("--shard <i/n>", "do one part of the source, such as 1/3", shard)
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
  return command.addHelpText(
    "after",
    `\nExamples:\n${examples.map((line) => `  ${line}`).join("\n")}`,
  );
}
