import assert from "node:assert/strict";
import { test } from "node:test";
import { actionsFromJoints } from "../../../io/lerobot.ts";
import { ROBOTS } from "../../../io/sources/lerobot/robots.ts";
import { InputValidationError } from "../../../mod.ts";
import { gr1Joints } from "../../support/lerobot.ts";

// The recorded width, the stride, the model's columns, and the state values in row 0.
const LAYOUTS = {
  gr1: { width: 44, stride: 2, columns: [0, 29], stateValues: 29 },
  g1: { width: 43, stride: 2, columns: [58, 101], stateValues: 29 },
  yam: { width: 46, stride: 4, columns: [101, 147], stateValues: 29 },
  agibot: { width: 22, stride: 4, columns: [147, 169], stateValues: 20 },
};

/** A recorded row in which every joint is this far along its range. */
function rowAt(robot, part, share) {
  const row = [];
  for (const { start, ranges } of ROBOTS[robot][part]) {
    ranges.forEach(([min, max], joint) => row[start + joint] = min + share * (max - min));
  }
  return Array.from(row, (value) => value ?? 9);
}

for (
  const [robot, { width, stride, columns: [from, to], stateValues }] of Object.entries(LAYOUTS)
) {
  test(`actionsFromJoints gives ${robot} moves from every fourth sample, and the state`, () => {
    const startRow = 3;
    const length = startRow + 9 * stride + 1;
    const joints = {
      action: Array.from({ length }, (_, row) => rowAt(robot, "action", row * row / 2000)),
      state: Array.from({ length }, (_, row) => rowAt(robot, "state", row / 4)),
    };
    assert.equal(joints.action[0].length, width);
    const options = { robot, horizon: 8, startRow, onWarning: assert.fail };
    const { data, shape } = actionsFromJoints(joints, options);
    assert.deepEqual(shape, [8, 384]);

    const level = (sample) => (startRow + sample * stride) ** 2 / 1000;
    // The last row of each of YAM's two pose matrices never changes.
    const isFixed = (joint) => robot === "yam" && joint < 32 && joint % 16 >= 12;
    data.forEach((value, i) => {
      const [step, column] = [Math.floor(i / 384), i % 384];
      let expected = 0;
      if (column >= from && column < to && !isFixed(column - from)) {
        expected = level(step + 1) - level(step < 4 ? 0 : 4);
      }
      if (step === 0 && column < stateValues) expected = isFixed(column) ? 0 : 0.5;
      assert.ok(Math.abs(value - expected) < 1e-6, `${value} at ${step}, ${column}`);
    });
  });
}

test("actionsFromJoints puts GR-1's arms before its hands, and leaves out its legs", () => {
  const movedColumns = (joint) => {
    const action = Array.from({ length: 11 }, () => new Float32Array(44));
    action[4][joint] = 0.1;
    const { data } = actionsFromJoints({ action, state: action }, { robot: "gr1", horizon: 4 });
    return [...data.subarray(384, 768).keys()].filter((column) => data[384 + column] !== 0);
  };
  assert.deepEqual([0, 22, 7, 29, 41, 13].map(movedColumns), [[0], [7], [14], [20], [26], []]);
});

test("actionsFromJoints warns of a value far from training, and does not clip it", () => {
  const joints = gr1Joints(11);
  joints.action[4][43] = 0.01;
  const warnings = [];
  const options = { robot: "gr1", horizon: 4, onWarning: (message) => warnings.push(message) };
  assert.equal(actionsFromJoints(joints, options).data[384 + 28], 20_000);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /joint 2 of the action "waist" in row 4, which is 0.01/);
});

test("actionsFromJoints refuses what it cannot convert", () => {
  const good = gr1Joints(99);
  const withHole = (hole) => ({
    ...good,
    action: good.action.with(2, good.action[2].with(8, hole)),
  });
  for (
    const [joints, options, pattern] of [
      [good, { robot: "so100" }, /"robot" must be one of the robots .*received "so100"/],
      [good, { robot: "g1" }, /expected 43 values in row 0 of "action" for "g1", received 44/],
      [good, { robot: "gr1", startRow: 1 }, /at least 100 rows for 48 actions, received 99/],
      [good, { robot: "gr1", horizon: 0 }, /"horizon" must be a positive integer/],
      [{ action: good.action }, { robot: "gr1" }, /"state" must be an array of rows/],
      [{ ...good, state: [] }, { robot: "gr1" }, /row 0 of "state" .* received undefined/],
      [withHole(NaN), { robot: "gr1" }, /joint 1 of the action "left_hand" in row 2, received NaN/],
      [withHole(null), { robot: "gr1" }, /received null/],
      [null, { robot: "gr1" }, /"joints" must be an object/],
    ]
  ) {
    assert.throws(
      () => actionsFromJoints(joints, options),
      (error) => error instanceof InputValidationError && pattern.test(error.message),
      String(pattern),
    );
  }
});
