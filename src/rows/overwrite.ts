// The one rule for overwriting. A run asks it before buying, and every sink asks it before saving.
import { isEmulatedMp4 } from "../media/mp4.ts";
import type { RolloutRecord, SavedRow } from "./sink.ts";

/** A video that has been bought, or is about to be. */
export interface NewVideo extends Pick<SavedRow, "digest" | "emulated"> {
  /** The user allows it to replace a video that was made from other inputs. */
  readonly overwrite?: boolean;
}

/**
 * Whether to write the new video, keep an equal one that is saved, or refuse to replace another.
 */
export type OverwriteDecision = "write" | "keep" | "conflict";

/** Decides what becomes of a new video, given what the destination holds for its row. */
export function decideOverwrite(saved: SavedRow | undefined, video: NewVideo): OverwriteDecision {
  // Nobody paid for the emulator's videos. A real video always replaces one, and never the reverse.
  if (!saved || (saved.emulated && !video.emulated)) return "write";
  if (saved.digest && saved.digest === video.digest) return "keep";
  return video.overwrite && (saved.emulated || !video.emulated) ? "write" : "conflict";
}

/** Reads what a later run must know of a video from the columns of its row. */
export function toSavedRow(columns: Readonly<Record<string, unknown>>): SavedRow {
  const { input_digest, input_stamp, emulated } = columns;
  return {
    digest: typeof input_digest === "string" ? input_digest : undefined,
    stamp: typeof input_stamp === "string" ? input_stamp : undefined,
    emulated: emulated === true,
  };
}

/** Describes the video of a record. The video itself shows whether the emulator made it. */
export function toNewVideo({ mp4Bytes, metadata, madeFrom, overwrite }: RolloutRecord): NewVideo {
  const { digest, emulated } = toSavedRow({ ...madeFrom, ...metadata });
  return { digest, emulated: emulated || isEmulatedMp4(mp4Bytes), overwrite };
}
