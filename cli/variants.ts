import type { Command } from "commander";
import { augment, type AugmentOptions } from "../io/lerobot.ts";
import { NOISE_RULE } from "../io/sources/lerobot/augment.ts";
import { ROBOT_NAMES } from "../io/sources/lerobot/model_fit.ts";
import type { Source } from "../mod.ts";
import { is } from "../src/base/arguments.ts";
import { UsageError } from "./exit.ts";
import { numberParser } from "./flags.ts";

/** The flags that make noisy variants of each row. */
export type VariantFlags = Partial<Pick<AugmentOptions, "robot" | "variants" | "noise">>;

/** Adds `--variants` and `--noise`. */
export function withVariantFlags(command: Command): Command {
  return command.optionsGroup("Variants, of any source (they need --robot):")
    .option(
      "--variants <n>",
      "in place of each row, buy n with noise in their actions",
      numberParser(is.positiveInteger),
    )
    .option(
      "--noise <x>",
      "its standard deviation, where a joint's range is 2 (default: 0.02)",
      numberParser(NOISE_RULE),
    );
}

/** Returns the source's variants if the flags ask for them, and otherwise the source. */
export function withVariants(source: Source, { robot, variants, noise }: VariantFlags): Source {
  if (!variants) {
    if (noise === undefined) return source;
    throw new UsageError("Cannot use --noise without --variants: say how many of each row to buy");
  }
  if (robot) return augment(source, { robot, variants, noise }) as Source;
  throw new UsageError(
    "Cannot use --variants without --robot: the noise goes only into that robot's columns. " +
      `Name one of ${ROBOT_NAMES.join(", ")}`,
  );
}
