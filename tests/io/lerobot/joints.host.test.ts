import assert from "node:assert/strict";
import { test } from "node:test";
import { actionsFromJoints } from "../../../io/lerobot.ts";
import { ROBOTS } from "../../../io/sources/lerobot/robots.ts";
import { InputValidationError } from "../../../mod.ts";
import { filmed, readDataset } from "../../support/lerobot_folder.ts";
import { rejection } from "../../support/rig.ts";

const range = (length, first = 0) => Array.from({ length }, (_, i) => first + i);
const named = (prefix, words, suffix = "_joint") =>
  words.split(" ").map((word) => prefix + word + suffix);
const numbered = (prefix, length, first = 0) => range(length, first).map((i) => prefix + i);

const gr1Side = (side, letter, between) => [
  ...named(side, "shoulder_pitch shoulder_roll shoulder_yaw elbow_pitch"),
  ...named(side, "wrist_yaw wrist_roll wrist_pitch"),
  ...named(letter, "pinky_proximal ring_proximal middle_proximal index_proximal"),
  ...named(letter, "thumb_proximal_pitch thumb_proximal_yaw"),
  ...named(side, "hip_roll hip_yaw hip_pitch knee_pitch ankle_pitch ankle_roll"),
  ...named(between, "yaw pitch roll"),
];
const g1Leg = (side) => named(side, "hip_pitch hip_roll hip_yaw knee ankle_pitch ankle_roll");
const g1Arm = (side) => [
  ...named(side, "shoulder_pitch shoulder_roll shoulder_yaw elbow"),
  ...named(side, "wrist_roll wrist_pitch wrist_yaw"),
  ...named(`${side}hand_`, "index_0 index_1 middle_0 middle_1 thumb_0 thumb_1 thumb_2"),
];
const groupNames = (robot, kind) =>
  ROBOTS[robot][kind].flatMap(({ name, ranges }) => numbered(`${name}_`, ranges.length));

// Each list is in DreamDojo's order.
const GR1 = [...gr1Side("left_", "L_", "head_"), ...gr1Side("right_", "R_", "waist_")];
const G1 = [
  ...g1Leg("left_"),
  ...g1Leg("right_"),
  ...named("waist_", "yaw roll pitch"),
  ...g1Arm("left_"),
  ...g1Arm("right_"),
];
const ROBOSUITE = GR1.map((name) =>
  /^[LR]_/.test(name)
    ? `gripper0_${name[0] === "L" ? "left" : "right"}_${
      name.replace("proximal_j", "intermediate_j")
    }`
    : `robot0_${
      name.replace(/^(l|r)(eft|ight)/, "$1").replace("waist", "torso_waist").slice(0, -6)
    }`
);
const UNITREE = G1.map((name) =>
  `k_${name}`.replace("_joint", ".q").replace(/_(.)/g, (_, letter) => letter.toUpperCase())
);
const GENIE_SIM = [
  ...range(7, 1).map((i) => `idx2${i}_arm_l_joint${i}`),
  ...range(7, 1).map((i) => `idx6${i}_arm_r_joint${i}`),
  ...["idx41_gripper_l_outer_joint1", "idx81_gripper_r_outer_joint1"],
  ...["idx11_head_joint1", "idx12_head_joint2", "idx02_body_joint2", "idx01_body_joint1"],
  ...["x_vel", "yaw_vel"],
];
const ISAAC_LAB = [
  ...numbered("left_arm_joint", 7, 1),
  ...numbered("right_arm_joint", 7, 1),
  ...["left_gripper", "right_gripper", "joint_head_yaw", "joint_head_pitch"],
  ...["joint_body_pitch", "joint_lift_body", "x_vel", "yaw_vel"],
];
const yamNames = (kind) => [
  ...groupNames("yam", kind).slice(0, 32),
  ...["left_gripper", "right_gripper", ...numbered("left_joint_", 6)].map((name) => `${name}.pos`),
  ...numbered("right_joint_", 6).map((name) => `${name}.pos`),
];

/** Rows in the usual order, in which each joint moves in its own way within its range. */
function usualJoints(robot) {
  function rowAt(kind, time) {
    const row = [];
    for (const { start, ranges } of ROBOTS[robot][kind]) {
      ranges.forEach(([min, max], i) => {
        row[start + i] = min + (max - min) * ((time + 1) * (start + i + 1) % 47) / 47;
      });
    }
    return Array.from(row, (value) => value ?? 9);
  }
  const rowsOf = (kind) => range(21, kind === "state" ? 5 : 0).map((time) => rowAt(kind, time));
  return { action: rowsOf("action"), state: rowsOf("state") };
}

/** Reads a dataset whose values and names are both put in another order by `arrange`. */
async function read(
  robot,
  names,
  { arrange = (list) => list, shape = (list) => list, ...more } = {},
) {
  const { action, state } = usualJoints(robot);
  const [actionNames, stateNames] = typeof names === "function"
    ? [names("action"), names("state")]
    : [names, names?.slice(0, state[0].length)];
  const files = filmed({
    lengths: [21],
    fps: ROBOTS[robot].fps,
    camera: ROBOTS[robot].camera,
    joints: () => ({ action: action.map(arrange), state: state.map(arrange) }),
    features: {
      "action": { names: actionNames && shape(arrange(actionNames)) },
      "observation.state": { names: stateNames && shape(arrange(stateNames)) },
    },
    ...more,
  });
  const { rows: [row], warnings } = await readDataset(files, { robot });
  return { ...row, warnings };
}

function assertRight({ actions, error }, robot) {
  assert.ifError(error);
  assert.deepEqual(actions, actionsFromJoints(usualJoints(robot), { robot, horizon: 4 }));
}

const refused = (reading, pattern) => rejection(reading, InputValidationError, pattern);
const reversed = (list) => list.toReversed();
const pick = (...spans) => (list) => spans.flatMap(([start, end]) => list.slice(start, end));
const ARMS_FIRST = pick([0, 22], [29, 36], [22, 29], [36, 43]);
const GR1_UPPER_BODY = [[0, 7], [22, 29], [7, 13], [29, 35]];

function slices(groups) {
  const entries = Object.entries(groups).map(([name, [start, end]]) => [name, { start, end }]);
  return { action: Object.fromEntries(entries), state: Object.fromEntries(entries) };
}
const NO_WAIST = {
  left_arm: [0, 7],
  right_arm: [7, 14],
  left_hand: [14, 20],
  right_hand: [20, 26],
};

test("a G1 with its arms before its hands gives the usual actions, and another version", async () => {
  const [unnamed, usual] = [await read("g1", null), await read("g1", G1)];
  const moved = await read("g1", G1, { arrange: ARMS_FIRST });
  const misread = await read("g1", null, { arrange: ARMS_FIRST });
  assertRight(moved, "g1");
  assert.deepEqual(moved.warnings, []);
  const recipeOf = ({ version }) => version.split("+").at(-1);
  assert.equal(recipeOf(usual), recipeOf(unnamed));
  assert.notEqual(recipeOf(moved), recipeOf(misread));
});

for (
  const [robot, source, names] of [
    ["gr1", "Fourier's", GR1],
    ["gr1", "robosuite's", ROBOSUITE],
    ["g1", "the URDF's", G1],
    ["g1", "prefixed", (kind) => G1.map((name) => `${kind}.${name}`)],
    ["g1", "Unitree's", UNITREE],
    ["agibot", "Genie Sim's", GENIE_SIM],
    ["agibot", "Isaac Lab's", ISAAC_LAB],
    ["agibot", "numbered", (kind) => groupNames("agibot", kind)],
    ["yam", "LeRobot's", yamNames],
    ["yam", "numbered", (kind) => groupNames("yam", kind)],
    ["yam", "repeated", (kind) => groupNames("yam", kind).map((name) => name.replace(/_\d+$/, ""))],
  ]
) {
  test(`${source} names for ${robot} are followed`, async () => {
    const arrange = source === "repeated" ? pick([34, 46], [0, 34]) : reversed;
    for (const row of [await read(robot, names), await read(robot, names, { arrange })]) {
      assertRight(row, robot);
      assert.deepEqual(row.warnings, []);
    }
  });
}

test("names are followed in each shape that LeRobot datasets give them", async () => {
  for (
    const shape of [
      (list) => [list],
      (list) => ({ motors: list }),
      (list) => ({ upper: list.slice(0, 9), lower: list.slice(9) }),
      (list) => Object.fromEntries(list.map((name, i) => [name, i]).sort()),
      (list) => list.map((name) => ` ${name.toUpperCase().replaceAll("_", "-")}`),
    ]
  ) assertRight(await read("g1", G1, { arrange: reversed, shape }), "g1");
});

test("names find GR-1's joints in rows of another width", async () => {
  assertRight(
    await read("gr1", GR1, { arrange: pick([41, 44], [19, 22], ...GR1_UPPER_BODY) }),
    "gr1",
  );
});

test("names put the joints inside a group of modality.json in order", async () => {
  const thumbsSwapped = [[7, 11], [12, 13], [11, 12], [29, 33], [34, 35], [33, 34]];
  const arrange = pick([0, 7], [22, 29], ...thumbsSwapped, [41, 44]);
  const modality = slices({ ...NO_WAIST, waist: [26, 29] });
  assertRight(await read("gr1", GR1, { arrange, modality }), "gr1");
});

test("the state follows its own names, and draws a warning if only the action has any", async () => {
  const editRow = (row) => row["observation.state"].reverse();
  const features = { "action": { names: G1 }, "observation.state": { names: reversed(G1) } };
  const arrange = (list) => [...list];
  assertRight(await read("g1", null, { arrange, editRow, features }), "g1");
  const { warnings } = await read("g1", (kind) => kind === "action" ? G1 : null, {
    arrange: pick([6, 12], [0, 6], [12, 43]),
  });
  assert.match(warnings[0], /"observation.state" has no joint names/);
});

test("names that only count, or only label the column, go by position in silence", async () => {
  for (
    const shape of [
      () => numbered("motor_", 44),
      () => ({ motors: numbered("joint", 44, 1) }),
      () => ["action"],
      () => "action",
      () => ({}),
    ]
  ) {
    const row = await read("gr1", GR1, { shape });
    assertRight(row, "gr1");
    assert.deepEqual(row.warnings, []);
  }
});

test("unknown names go by position, with a warning", async () => {
  for (
    const shape of [
      (list) => list.map((_, i) => `servo ${i * 7 % 44}`),
      (list) => list.with(3, "left_elbw"),
      (list) => list.with(3, null),
      (list) => list.slice(0, 20),
    ]
  ) {
    const row = await read("gr1", GR1, { shape });
    assertRight(row, "gr1");
    assert.equal(row.warnings.length, 2);
    assert.match(row.warnings[0], /names of "action" .* by position/);
  }
});

test("names that leave a joint's place in doubt are refused", async () => {
  const unknownHands = G1.map((name, i) => name.includes("hand") ? `finger_${i}` : name);
  const swapped = slices({ left_arm: [22, 29], right_arm: [0, 7] });
  const headForWaist = GR1.map((name) => name.replace("waist", "head"));
  const arrange = ARMS_FIRST;
  await refused(read("g1", unknownHands, { arrange }), /lacks "left_hand_index_0_joint"/);
  await refused(
    read("g1", G1.with(1, G1[0])),
    /"action" has the name "left_hip_pitch_joint" twice/,
  );
  await refused(read("g1", G1, { shape: (list) => list.slice(1) }), /42 names for 43 values/);
  await refused(read("gr1", headForWaist), /lacks "waist_yaw_joint" of the group "waist"/);
  await refused(read("gr1", GR1, { modality: swapped }), /disagree on where "left_arm" is/);
});

test("a missing group is named, and other widths and keys point to modality.json", async () => {
  const arrange = pick(...GR1_UPPER_BODY);
  const modality = slices(NO_WAIST);
  const inTwoColumns = (row) => row["action.rest"] = row.action.splice(14);
  const underOtherKey = (row) => (row["action.wbc"] = row.action, delete row.action);
  for (
    const [names, options, pattern] of [
      [null, { arrange, modality }, /modality.json has no action group "waist"/],
      [null, { modality: slices({ neck: [41, 44] }) }, /modality.json has no action group "waist"/],
      [GR1, { arrange }, /lacks "waist_yaw_joint" of the group "waist"/],
      [null, { arrange }, /44 values in "action", received 26. .*modality.json/],
      [null, { editRow: underOtherKey, features: {} }, /no "action".*"action.wbc".*modality.json/],
      [null, { editRow: underOtherKey, modality }, /no "action".*"action.wbc".*modality.json/],
      [null, { editRow: inTwoColumns }, /44 values in "action", received 14. .*modality.json/],
      [null, { modality }, /modality.json has no action group "waist"/],
      [
        GR1,
        { arrange: pick([0, 7], [22, 29]) },
        /"left_hand", and joints of "right_hand", "waist"/,
      ],
    ]
  ) {
    const { message } = await refused(read("gr1", names, options), pattern);
    assert.doesNotMatch(message, /fits none/);
  }
});

test("groups that modality.json calls by other names go by position, with a warning", async () => {
  const row = await read("agibot", null, { modality: slices({ waist_position: [18, 20] }) });
  assertRight(row, "agibot");
  assert.match(row.warnings[0], /no action group "waist_pitch".* by position/);
});

test("a group that is not absolute is refused, unless the model does not use it", async () => {
  const relative = (kind, group, start) => ({
    modality: { [kind]: { [group]: { start, end: start + 3, absolute: false } } },
  });
  for (const kind of ["action", "state"]) {
    await refused(read("gr1", null, relative(kind, "waist", 41)), /"waist" .*"absolute": false/);
  }
  assertRight(await read("gr1", null, relative("action", "neck", 19)), "gr1");
});

test("rows that are wider than info.json says fail", async () => {
  const features = { action: { shape: [44] } };
  const editRow = (row) => row.action = [0, ...row.action];
  const { error } = await read("gr1", null, { features, editRow });
  assert.match(error.message, /expected 44 values in "action", .* received 45/);
});

test("AgiBot's actions come from its targets, and not from its measured state", async () => {
  assertRight(await read("agibot", null), "agibot");
});

test("a GR-1's fingers are taken from their first joints, if it has both", async () => {
  const second = GR1.filter((name) => /proximal_joint/.test(name))
    .map((name) => name.replace("proximal", "intermediate"));
  const arrange = (
    list,
  ) => [...typeof list[0] === "string" ? second : second.map(() => 9), ...list];
  assertRight(await read("gr1", GR1, { arrange }), "gr1");
});

test("a group that modality.json alone leaves out goes by position, with a warning", async () => {
  const [left_arm, right_arm, left_hand, right_hand] = GR1_UPPER_BODY;
  const modality = slices({ left_arm, right_arm, left_hand, right_hand });
  const row = await read("gr1", null, { modality });
  assertRight(row, "gr1");
  assert.match(row.warnings[0], /no action group "waist", so it is taken by position/);
});

test("names outweigh the width when a dataset is matched to a robot", async () => {
  const asWideAsYam = (names) => {
    const rows = new Array(21).fill(new Array(46).fill(0));
    const features = { "action": { names }, "observation.state": { names } };
    return filmed({ lengths: [21], joints: () => ({ action: rows, state: rows }), features });
  };
  const whole = asWideAsYam([...GR1, "base_x", "base_y"]);
  await refused(readDataset(whole, { robot: "yam" }), /another robot's names. It fits "gr1"/);
  const noWaist = asWideAsYam([...GR1.slice(0, 41), ...named("base_", "x y z yaw pitch")]);
  const { message } = await refused(readDataset(noWaist), /group "waist"/);
  assert.doesNotMatch(message, /yam/);
});
