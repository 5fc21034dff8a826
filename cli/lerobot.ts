// Recognises a LeRobot dataset as SOURCE, and opens it with its own flags.
import { type Command, InvalidArgumentError, Option } from "commander";
import { framesFromLeRobot, type LeRobotOptions, type LeRobotSource } from "../io/lerobot.ts";
import { INFO_KEY } from "../io/sources/lerobot/meta.ts";
import { ROBOT_NAMES } from "../io/sources/lerobot/model_fit.ts";
import { type LocationOptions, storeAt } from "../io/store/locate.ts";
import { is } from "../src/base/arguments.ts";
import { describe } from "../src/base/text.ts";
import { UsageError, withUsageErrors } from "./exit.ts";
import { numberParser, toFlag } from "./flags.ts";
import type { VariantFlags } from "./variants.ts";

/** The flags that control how a LeRobot dataset is read. */
export type LeRobotFlags = Partial<Omit<LeRobotOptions, keyof LocationOptions>> & VariantFlags;

const MAX_RANGE = 1_000_000;

function parseIndices(text: string): number[] {
  return text.split(",").flatMap((part) => {
    const [, from, to = from] = /^(\d+)(?:-(\d+))?$/.exec(part.trim()) ?? [];
    const length = Number(to) - Number(from) + 1;
    if (length > 0 && length <= MAX_RANGE) {
      return Array.from({ length }, (_, i) => Number(from) + i);
    }
    throw new InvalidArgumentError("It must be indices and ranges, such as 0-9,12.");
  });
}

/** Adds the {@linkcode LeRobotFlags}. */
export function withLeRobotFlags(command: Command): Command {
  const parseCount = numberParser(is.positiveInteger);
  return command.optionsGroup("LeRobot datasets:")
    .addOption(new Option("--robot <name>", "the robot that was recorded").choices(ROBOT_NAMES))
    .option(
      "--episodes <list>",
      "which episodes, such as 0-9,12 (default: all but discarded ones)",
      parseIndices,
    )
    .option("--camera <name>", "the camera (default: the one that the model knows)")
    .option("--horizon <n>", "actions in each rollout (default: 48)", parseCount)
    .option("--every <n>", "start a rollout every n rows (default: one per episode)", parseCount);
}

/** Returns the first flag that has a value, spelled as on the command line. */
function firstGivenFlag(flags: object): string | undefined {
  const name = Object.entries(flags).find(([, value]) => value !== undefined)?.[0];
  return name && toFlag(name);
}

/**
 * Resolves to the source if the location is a LeRobot dataset, and otherwise to `undefined`.
 * `otherFlags` are the flags for other kinds of source, which a LeRobot dataset does not take.
 */
export async function openLeRobot(
  location: string,
  { robot, episodes, camera, horizon, every, variants }: LeRobotFlags,
  otherFlags: object,
  access: LocationOptions = {},
): Promise<LeRobotSource | undefined> {
  const choices = { episodes, camera, horizon, every };
  const store = withUsageErrors(() => storeAt(location, access));
  const ownFlag = firstGivenFlag(choices);
  if (ownFlag && !robot) {
    throw new UsageError(`Cannot use ${ownFlag} without --robot: it is for LeRobot datasets`);
  }
  // With `--variants`, `--robot` only says which columns get the noise, so any source may have it.
  const isNamed = ownFlag || (robot && !variants);
  // Ignore a read error here. The store may deny access to this file only, and otherwise the
  // source that is opened next reports the error.
  if (!isNamed && !await store.get(INFO_KEY).catch(() => undefined)) return undefined;
  if (!robot) {
    throw new UsageError(
      `Cannot read ${describe(store.uri)}: it is a LeRobot dataset, so name its robot with ` +
        `--robot (${ROBOT_NAMES.join(", ")})`,
    );
  }
  const flag = firstGivenFlag(otherFlags);
  if (flag) throw new UsageError(`Cannot use ${flag} with --robot: it is not for LeRobot datasets`);
  return withUsageErrors(() => framesFromLeRobot(location, { robot, ...choices, ...access }));
}
