import type { Command } from "commander";
import { augment, type AugmentOptions } from "../io/lerobot.ts";
import { NOISE_RULE } from "../io/sources/lerobot/augment.ts";
import { ROBOT_NAMES } from "../io/sources/lerobot/model_fit.ts";
import type { Source } from "../mod.ts";
import { is } from "../src/base/arguments.ts";
import { UsageError } from "./exit.ts";
import { numberParser } from "./flags.ts";
import { printWarning } from "./output.ts";

/** The flags that make noisy variants of each row. */
export type VariantFlags = Partial<Pick<AugmentOptions, "robot" | "variants" | "noise">>;

const LARGE_NOISE = 0.5;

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
  if (!robot) {
    throw new UsageError(
      "Cannot use --variants without --robot: the noise goes only into that robot's columns. " +
        `Name one of ${ROBOT_NAMES.join(", ")}`,
    );
  }
  if (noise === 0 && variants > 1) {
    printWarning("With --noise 0, a row's variants are all alike, and each of them is paid for");
  } else if (noise && noise > LARGE_NOISE) {
    printWarning(`--noise ${noise} is large: a joint's whole range is 2, and 1% of it is 0.02`);
  }
  return augment(source, { robot, variants, noise }) as Source;
}
