// Decides which files may be served as videos, and reads the facts that only their bytes hold.
import { realpathSync } from "node:fs";
import { isAbsolute, join, relative } from "node:path";
import type { Layout } from "../../io/output/layout.ts";
import { DirStore } from "../../io/store/dir_store.ts";
import { isContained, type ReadableStore, type StoredFile } from "../../io/store/store.ts";
import { hasSignature, viewOf } from "../../src/base/bytes.ts";
import { EMULATOR_MARK, inspectMp4 } from "../../src/media/mp4.ts";

/** A video or a recorded clip, with the store that holds it. */
export interface Video extends StoredFile {
  readonly store: ReadableStore;
}

const HEAD_BYTES = 128;
const MAX_INSPECTED_BYTES = 64 * 1024 * 1024;

/** Whether a key has the form of an mp4's path inside the destination. */
export function isVideoName(key: string): boolean {
  return /\.mp4$/i.test(key) && isContained(key) && !isAbsolute(key);
}

/** Whether a key is that of a video which belongs to the run even if no row refers to it. */
export function isInVideosFolder({ videos }: Layout, key: string): boolean {
  // macOS leaves a hidden `._name.mp4` beside each video on some disks.
  return key.startsWith(`${videos}/`) && isVideoName(key) && !/\/\.[^/]*$/.test(key);
}

/**
 * Whether a file is an mp4 inside the destination. A table can name any path, and a symbolic link
 * can point outside the destination.
 */
export function isServable(store: ReadableStore, { key, size }: StoredFile): boolean {
  if (size === 0 || !isVideoName(key)) return false;
  if (!(store instanceof DirStore)) return true;
  try {
    const root = realpathSync.native(store.uri);
    return isVideoName(relative(root, realpathSync.native(join(root, key))));
  } catch {
    return false;
  }
}

/** Whether a video has the emulator's mark, which is in the mp4's second box. */
export async function hasEmulatorMark(
  { store, key }: Video,
  signal: AbortSignal,
): Promise<boolean> {
  const head = (await store.get(key, { range: { start: 0, end: HEAD_BYTES }, signal }))?.bytes;
  if (!head || head.length < 4) return false;
  return hasSignature(head, `free${EMULATOR_MARK}`, viewOf(head).getUint32(0) + 4);
}

/** Counts a video's frames, which a browser cannot do. */
export async function countFrames(
  { store, key, size }: Video,
  signal: AbortSignal,
): Promise<number | undefined> {
  const found = size > MAX_INSPECTED_BYTES ? undefined : await store.get(key, { signal });
  return found && inspectMp4(found.bytes)?.frameCount;
}
