import assert from "node:assert/strict";
import { test } from "node:test";
import { actionsFromJoints } from "../../../io/lerobot.ts";
import { decodeNpy, InputValidationError } from "../../../mod.ts";
import { CAMERA, datasetFiles, GR1, gr1Joints, gr1Rig } from "../../support/lerobot.ts";
import { datasetFolder, filmed, readDataset } from "../../support/lerobot_folder.ts";
import { greyVideo } from "../../support/lerobot_video.ts";
import { collector, rejection, text } from "../../support/rig.ts";

const LFS_POINTER = `version https://git-lfs.github.com/spec/v1\noid sha256:${"0".repeat(64)}\n`;
const episodesOf = ({ rows }) => rows.map(({ metadata }) => metadata.episode_index);
const refused = (reading, pattern) => rejection(reading, InputValidationError, pattern);

function editText(files, key, edit) {
  return { ...files, [key]: text(edit(new TextDecoder().decode(files[key]))) };
}

const MISLISTINGS = {
  // LeRobot 0.4 lists the first episode of each file under the file before.
  "under the file before": (row) => {
    row["data/file_index"] = row.episode_index > 0n ? (row.episode_index - 1n) / 2n : 0n;
  },
  "under a file that does not exist": (row) => row["data/file_index"] += 7n,
  "with one wrong first row": (row) => row.episode_index === 1n && (row.dataset_from_index -= 1n),
  "with no usable first rows": (row) => row.dataset_from_index = 0n,
};

for (const [fault, editEpisode] of Object.entries(MISLISTINGS)) {
  test(`v3 episodes listed ${fault} are found by the data's own indices`, async () => {
    const files = filmed({ version: "v3.0", lengths: [11, 11, 11, 11], editEpisode });
    for (const episodes of [[0, 1, 2, 3], [1], [2], [3]]) {
      const { rows } = await readDataset(files, { episodes });
      assert.deepEqual(
        rows.map(({ actions, frame, error }) => error ?? [actions, frame]),
        episodes.map((i) => [actionsFromJoints(gr1Joints(11, i), GR1), 11 * i + 2]),
      );
    }
  });
}

test("a misplaced episode has the version of the file that really holds it", async () => {
  const editEpisode = MISLISTINGS["under the file before"];
  using folder = datasetFolder(datasetFiles({ version: "v3.0", editEpisode }));
  const versions = async () => (await folder.source().list()).map(({ version }) => version);
  const before = await versions();
  const key = "in/data/chunk-000/file-001.parquet";
  folder.write({ [key]: datasetFiles({ version: "v3.0", lengths: [12, 14, 30] })[key] });
  assert.deepEqual((await versions()).map((each, i) => each === before[i]), [true, true, false]);
});

test("a v3 episode that no data file holds fails alone", async () => {
  const editRow = (row) => row.episode_index === 1n && (row.episode_index = 9n);
  const { rows } = await readDataset(filmed({ version: "v3.0", editRow }));
  assert.deepEqual(rows.map(({ frame }) => frame), [2, undefined, 28]);
  assert.match(rows[1].error.message, /received one of episode 9/);
});

for (const version of ["v2.1", "v3.0"]) {
  test(`discarded episodes of ${version} are left out and counted, unless asked for`, async () => {
    const files = filmed({ version, info: { discarded_episode_indices: [0, 2, 2, 7] } });
    const kept = await readDataset(files);
    assert.deepEqual(episodesOf(kept), [1]);
    assert.match(kept.warnings.join(), /^Left out 2 episodes .*discarded/);

    const asked = await readDataset(files, { episodes: [2] });
    assert.deepEqual([episodesOf(asked), asked.warnings], [[2], []]);
    const mixed = await readDataset(files, { episodes: [1, 2] });
    assert.deepEqual(episodesOf(mixed), [1, 2]);
    assert.match(mixed.warnings.join(), /include 1 episode .*discarded/);

    using folder = datasetFolder(files);
    assert.ok((await folder.source().recordedClip({ episode: 2 })).length > 0);
  });
}

test("the only camera with files is used, unless another is asked for", async () => {
  const camera = "observation.images.ego_view";
  const modality = { video: { ego_view: { original_key: camera } } };
  for (const [version, empty] of [["v2.0", "observation.images.egoview"], ["v3.0", CAMERA]]) {
    const changes = { version, camera, lengths: [12], features: { [empty]: { dtype: "video" } } };
    const declared = await readDataset(filmed({ ...changes, modality }));
    assert.deepEqual([declared.rows[0].metadata.camera, declared.warnings], [camera, []]);
    const { warnings } = await readDataset(filmed(changes));
    assert.match(warnings.join(), /"observation.images.ego_view", the only camera with files/);
    const { message } = await refused(readDataset(filmed(changes), { camera: empty }), /no video/);
    assert.ok(message.endsWith(`one of "${camera}"`), message);
  }
});

test("of two cameras with files neither is guessed, nor is one for a missing file", async () => {
  const withWrist = (camera) => ({
    ...filmed({ camera: "wrist" }),
    ...filmed({ camera, features: { wrist: { dtype: "video" }, empty: { dtype: "video" } } }),
  });
  await refused(readDataset(withWrist("top")), /one of "top", "wrist"$/);
  const partial = Object.entries(withWrist(CAMERA))
    .filter(([key]) => !key.includes(`chunk-000/${CAMERA}`));
  const { rows } = await readDataset(Object.fromEntries(partial));
  assert.match(rows[0].error.message, /missing or empty/);
  assert.equal(rows[2].metadata.camera, CAMERA);
});

test("metadata that DreamDojo's loader accepts is read", async () => {
  const files = filmed({
    lengths: [12],
    camera: "observation.images.head",
    info: { codebase_version: undefined },
    features: { notes: { shape: null, dtype: 7 } },
    editRow: (row) => row.waist = row.action.splice(41, 3, 9, 9, 9),
    modality: {
      action: { waist: { start: 0, end: 3, original_key: null, absolute: true } },
      video: { ego_view_freq20: { original_key: "head" } },
    },
  });
  const withNan = editText(files, "in/meta/episodes.jsonl", (json) => {
    return json.replace("{", '{"reward": NaN, "least": -Infinity, ').replace("pick", "NaN");
  });
  const { rows: [{ actions }], warnings } = await readDataset(withNan);
  assert.deepEqual([actions, warnings], [actionsFromJoints(gr1Joints(12), GR1), []]);
});

test("a state that is only zeros draws one warning", async () => {
  const editRow = (row) => row["observation.state"].fill(0);
  const { warnings } = await readDataset(filmed({ editRow }));
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /"observation.state" is 0 .* placeholder/);
});

test("a Git LFS pointer is named as one, wherever it stands", async () => {
  const { client, ledger } = gr1Rig();
  for (const version of ["v2.1", "v3.0"]) {
    const files = filmed({ version, lengths: [12], modality: {} });
    for (const key of Object.keys(files)) {
      using folder = datasetFolder({ ...files, [key]: LFS_POINTER });
      const { message } = await client.predictMany(folder.source(), collector())
        .then(({ failures }) => failures[0].error, (error) => error);
      assert.match(message, /Git LFS pointer .*git lfs pull/, key);
      assert.doesNotMatch(message, /codec|ffmpeg/);
    }
  }
  assert.equal(ledger.debits, 0);
});

test("a choice that spans a deleted episode says which episodes there are", async () => {
  const all = filmed({ lengths: [12, 12, 12, 12], video: () => greyVideo(0, 12) });
  const files = editText(all, "in/meta/episodes.jsonl", (lines) => {
    return lines.split("\n").toSpliced(2, 1).join("\n");
  });
  const reading = readDataset(files, { episodes: [0, 1, 2, 3] });
  await refused(reading, /no episode 2, which may have been deleted. Choose from 0 to 1, 3$/);
  assert.deepEqual(episodesOf(await readDataset(files)), [0, 1, 3]);
});

test("a v3 episode is found when only the last of many files is listed wrongly", async () => {
  const editEpisode = (row) => row.episode_index === 10n && (row["data/file_index"] = 4n);
  const changes = { version: "v3.0", lengths: new Array(11).fill(11), editEpisode };
  using folder = datasetFolder(datasetFiles({ ...changes, video: () => greyVideo(0, 121) }));
  const { actionsBytes } = await (await folder.source().list()).at(-1).read();
  assert.deepEqual(decodeNpy(actionsBytes), actionsFromJoints(gr1Joints(11, 10), GR1));
});
