import type { ModelSpec } from "../../../src/api/model_spec.ts";
import type { Rule } from "../../../src/base/arguments.ts";
import { InputValidationError } from "../../../src/base/errors.ts";
import { describe } from "../../../src/base/text.ts";
import { type Robot, ROBOTS } from "./robots.ts";

/** The number of columns in a row of the model's actions. All the robots share these columns. */
export const ACTION_DIM = 384;

/** The names of the robots. */
export const ROBOT_NAMES = Object.keys(ROBOTS) as readonly Robot[];

/** The rule for a {@linkcode Robot}. */
export const ROBOT_RULE: Rule = {
  expected: `one of the robots that the models know (${ROBOT_NAMES.map(describe).join(", ")})`,
  accepts: (value) => ROBOT_NAMES.includes(value as Robot),
  required: true,
};

function robotNamedIn(text: string): Robot | undefined {
  return ROBOT_NAMES.find((robot) => ROBOTS[robot].pattern.test(text));
}

/**
 * Throws unless a model was trained on the robot. The engine does not check this: it would accept
 * another robot's actions and charge for them.
 */
export function checkModelFits(robot: Robot, { slug, arch }: ModelSpec): void {
  const action = `Cannot give ${describe(robot)} actions to ${describe(slug)}`;
  // The catalog's spelling of an embodiment is not documented, and older servers report none.
  const trainedOn = robotNamedIn(arch.embodiment) ?? robotNamedIn(slug);
  if (trainedOn !== robot) {
    const other = trainedOn ?? arch.embodiment;
    throw new InputValidationError(
      `${action}: it is a model of ${other ? describe(other) : "a robot that it does not name"}. ` +
        `Use a server that runs a model of ${describe(robot)}`,
    );
  }
  if (arch.actionDim && arch.actionDim !== ACTION_DIM) {
    throw new InputValidationError(
      `${action}: expected a model that takes ${ACTION_DIM} columns, received one that takes ` +
        `${arch.actionDim}. Use a DreamDojo model`,
    );
  }
}
