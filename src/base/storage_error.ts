import { DreamError, StorageError } from "./errors.ts";
import { messageOf } from "./text.ts";

/** Keeps an error of ours as it is, and wraps any other with the action that failed. */
export function toStorageError(action: string, error: unknown): DreamError {
  if (error instanceof DreamError) return error;
  return new StorageError(`Cannot ${action}: ${messageOf(error)}`, { cause: error });
}
