// Recognises a robot's joints among the `names` of a feature. The spellings are those of each
// robot's maker, of NVIDIA and of LeRobot. `docs/lerobot.md` lists the sources.
import type { JointGroup, Robot } from "./robots.ts";

/** The names by which a robot's joints are known, by the name of their group. */
interface Spellings {
  /** Lists that name each joint of a group, in the model's order. */
  readonly lists?: Readonly<Record<string, readonly (readonly string[])[]>>;
  /** Another name for a whole group. Its joints are then numbered, as `left_joint_0` is. */
  readonly aliases?: Readonly<Record<string, string>>;
  /** Matches the names of the joints and groups that the model does not use. */
  readonly unused?: RegExp;
}

const joints = (prefix: string, names: string): string[] =>
  names.split(" ").map((name) => `${prefix}_${name}_joint`);

const SHOULDER = "shoulder_pitch shoulder_roll shoulder_yaw";
const GR1_ARM = `${SHOULDER} elbow_pitch wrist_yaw wrist_roll wrist_pitch`;
// Isaac Lab Arena lists the thumb's yaw first. The training ranges fit Fourier's order, used here.
const GR1_THUMB = "thumb_proximal_pitch thumb_proximal_yaw";
const GR1_HAND = `pinky_proximal ring_proximal middle_proximal index_proximal ${GR1_THUMB}`;
// Recordings from robosuite give a finger's angle at its second joint.
const ROBOSUITE_HAND = GR1_HAND.replace(/proximal /g, "intermediate ");
const G1_LEG = "hip_pitch hip_roll hip_yaw knee ankle_pitch ankle_roll";
const G1_ARM = `${SHOULDER} elbow wrist_roll wrist_pitch wrist_yaw`;
const G1_HAND = "index_0 index_1 middle_0 middle_1 thumb_0 thumb_1 thumb_2";

const SPELLINGS: Readonly<Record<Robot, Spellings>> = {
  gr1: {
    lists: {
      left_arm: [joints("left", GR1_ARM)],
      right_arm: [joints("right", GR1_ARM)],
      left_hand: [joints("L", GR1_HAND), joints("L", ROBOSUITE_HAND)],
      right_hand: [joints("R", GR1_HAND), joints("R", ROBOSUITE_HAND)],
      waist: [joints("waist", "yaw pitch roll"), joints("torso_waist", "yaw pitch roll")],
    },
    unused: /leg|hip|knee|ankle|neck|head/i,
  },
  g1: {
    lists: {
      left_leg: [joints("left", G1_LEG)],
      right_leg: [joints("right", G1_LEG)],
      waist: [joints("waist", "yaw roll pitch")],
      left_arm: [joints("left", G1_ARM)],
      right_arm: [joints("right", G1_ARM)],
      left_hand: [joints("left_hand", G1_HAND)],
      right_hand: [joints("right_hand", G1_HAND)],
    },
  },
  yam: {
    aliases: {
      joint_pos_action_left: "left_joint",
      joint_pos_action_right: "right_joint",
      joint_pos_obs_left: "left_joint",
      joint_pos_obs_right: "right_joint",
      gripper_pos_action_left: "left_gripper",
      gripper_pos_action_right: "right_gripper",
      gripper_pos_obs_left: "left_gripper",
      gripper_pos_obs_right: "right_gripper",
    },
  },
  agibot: {
    lists: {
      left_effector_position: [["idx41_gripper_l_outer_joint1"], ["left_hand_joint1"]],
      right_effector_position: [["idx81_gripper_r_outer_joint1"], ["right_hand_joint1"]],
      head_position: [["joint_head_yaw", "joint_head_pitch"]],
      waist_pitch: [["idx02_body_joint2"], ["joint_body_pitch"]],
      waist_lift: [["idx01_body_joint1"], ["joint_lift_body"]],
      robot_velocity: [["x_vel", "yaw_vel"]],
    },
    aliases: { left_effector_position: "left_gripper", right_effector_position: "right_gripper" },
  },
};

const SIDES = new Map([["l", "left"], ["left", "left"], ["r", "right"], ["right", "right"]]);
/** Words that writers add to names, as in `kLeftKnee.q`, `idx11_head_joint1` and `robot0_l_`. */
const FILLER = /^(k|q|pos|position|joint|action|observation|state|idx\d+|robot0|gripper0)$/;

/** Reduces a name to what tells its joint from others, so that styles of writing do not matter. */
function toKey(name: string): string {
  const spaced = name.replace(/([a-z])([A-Z])/g, "$1 $2").toLowerCase().replace(/joint/g, " $& ");
  const words = spaced.split(/[^\p{L}\d]+/u).filter((word) => !FILLER.test(word));
  const sides = new Set(words.flatMap((word) => SIDES.get(word) ?? []));
  return [...sides, ...words.filter((word) => !SIDES.has(word))].join("");
}

/** Flattens `names`: a list, nested lists, lists by heading, or an object of indices by name. */
export function flattenNames(names: unknown): string[] {
  if (typeof names !== "object" || names === null) return [String(names ?? "")];
  const entries = Object.entries(names);
  if (Array.isArray(names) || !entries.every(([, value]) => Number.isInteger(value))) {
    return entries.flatMap(([, value]) => flattenNames(value));
  }
  return entries.sort((a, b) => a[1] - b[1]).map(([name]) => name);
}

/** Whether names only count the values in order, as `motor_0`, `motor_1` and so on do. */
export function onlyCount(names: readonly string[]): boolean {
  const [first, ...later] = names.map((name) => /^(\D*)(\d+)(\D*)$/.exec(name));
  return !!first &&
    later.every((parts, i) => parts?.[1] === first[1] && +parts[2] === +first[2] + i + 1);
}

/** Whether a name is that of one of the robot's joints or groups that the model does not use. */
export function isUnused(robot: Robot, name: string): boolean {
  return SPELLINGS[robot].unused?.test(name) ?? false;
}

/** Returns a joint's usual name, for a message. */
export function jointName(robot: Robot, group: JointGroup, joint: number): string {
  return SPELLINGS[robot].lists?.[group.name]?.[0][joint] ?? `${group.name}_${joint}`;
}

/**
 * Returns, for each joint of a group, the index of every name that stands for it. Of the group's
 * spellings, it takes the first that finds the most joints.
 */
export function matchNames(robot: Robot, group: JointGroup, names: readonly string[]): number[][] {
  const { lists, aliases } = SPELLINGS[robot];
  const keys = names.map(toKey);
  const indicesOf = (key: string): number[] => [...keys.keys()].filter((i) => keys[i] === key);
  const size = group.ranges.length;

  /** Numbers say which joint is which only if there are exactly as many as the group has. */
  function matchNumbered(stem: string): number[][] {
    const repeated = indicesOf(stem);
    if (repeated.length === size) return repeated.map((index) => [index]);
    const first = keys.includes(`${stem}0`) ? 0 : 1;
    const found = group.ranges.map((_, joint) => indicesOf(`${stem}${first + joint}`));
    const isExact = found.every(({ length }) => length) && !keys.includes(`${stem}${first + size}`);
    return isExact ? found : [];
  }

  const candidates = [
    ...(lists?.[group.name] ?? []).map((list) => list.map(toKey).map(indicesOf)),
    ...[group.name, aliases?.[group.name] ?? []].flat().map(toKey).map(matchNumbered),
  ];
  const countFound = (match: number[][]): number => match.filter(({ length }) => length).length;
  const [best] = candidates.sort((a, b) => countFound(b) - countFound(a));
  return group.ranges.map((_, joint) => best[joint] ?? []);
}
