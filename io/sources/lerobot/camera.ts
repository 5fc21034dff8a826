// Chooses the camera that a dataset's frames come from.
import { describe, describeSome } from "../../../src/base/text.ts";
import { folderOf } from "../../store/store.ts";
import { datasetError, type DatasetMeta, fillPath } from "./meta.ts";
import { type Robot, ROBOTS } from "./robots.ts";

/** The name of a camera's feature, with a warning if it stands in for the model's camera. */
export interface CameraChoice {
  readonly camera: string;
  readonly warning?: string;
}

const PREFIX = "observation.images.";
const FIRST_FILE = { episode_chunk: 0, episode_index: 0, chunk_index: 0, file_index: 0 };

/** Chooses the given camera, or else the robot's own, or else the only one that has files. */
export async function chooseCamera(
  meta: DatasetMeta,
  { robot, camera: given }: { readonly robot: Robot; readonly camera?: string },
  signal?: AbortSignal,
): Promise<CameraChoice> {
  const { store, info, modality } = meta;
  const name = given ?? ROBOTS[robot].camera;
  const cameras = Object.keys(info.features)
    .filter((key) => info.video_path && info.features[key].dtype === "video");
  const wanted = featuresFor(meta, name).filter((key) => cameras.includes(key));
  for (const camera of wanted) if (await hasFiles(meta, camera, signal)) return { camera };

  const filmed: string[] = [];
  for (const camera of cameras) if (await hasFiles(meta, camera, signal)) filmed.push(camera);
  // If no video is there at all, each row fails with the name of its missing file.
  if (filmed.length === 0 && wanted.length > 0) return { camera: wanted[0] };
  const problem = `has no video from the camera ${describe(name)}`;
  if (filmed.length === 1 && !given) {
    const [camera] = filmed;
    const listed = Object.keys(modality.video ?? {});
    if (listed.length === 1 && featuresFor(meta, listed[0]).includes(camera)) return { camera };
    const warning = `The dataset ${problem}, so frames come from ${describe(camera)}, the only ` +
      "camera with files. Set camera (--camera) to it if it shows the view that the model knows";
    return { camera, warning };
  }
  throw datasetError(store, `it ${problem}. ${adviceFor(cameras, filmed)}`);
}

function adviceFor(cameras: readonly string[], filmed: readonly string[]): string {
  if (filmed.length > 0) return `Set camera (--camera) to one of ${describeSome(filmed, 10)}`;
  if (cameras.length > 0) return `It has no files for ${describeSome(cameras, 10)}: copy videos/`;
  return "It has no videos: convert its images to video with LeRobot";
}

/** Returns the features that a camera's name may stand for, the likeliest first. */
function featuresFor({ modality }: DatasetMeta, name: string): string[] {
  const short = name.startsWith(PREFIX) ? name.slice(PREFIX.length) : name;
  const original = modality.video?.[short]?.original_key ?? short;
  return [...new Set([name, PREFIX + short, original, PREFIX + original])];
}

/** Whether any episode has a video from a camera. The listing ends at the first one found. */
async function hasFiles(
  { store, info }: DatasetMeta,
  camera: string,
  signal?: AbortSignal,
): Promise<boolean> {
  const template = info.video_path ?? "";
  const firstKey = fillPath(store, template, { ...FIRST_FILE, video_key: camera });
  const withoutNumbers = (key: string): string => key.replace(/\d+/g, "0");
  const isVideo = (key: string): boolean =>
    key.includes(camera) && withoutNumbers(key) === withoutNumbers(firstKey);
  // The first folder nearly always settles it. A partial copy may have only later ones.
  for (const folder of [folderOf(firstKey), folderOf(template.split("{")[0])]) {
    for await (const { key } of store.list(folder, { signal })) if (isVideo(key)) return true;
  }
  return false;
}
