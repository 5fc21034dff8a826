import {
  ConflictError,
  DreamError,
  InputValidationError,
  StorageError,
  toStorageError,
} from "../base/errors.ts";
import type { FailedRow } from "../base/run_result.ts";
import { describe, messageOf } from "../base/text.ts";

function labelOf(rowId: string): string {
  return `Row ${describe(rowId)}: `;
}

/** Starts a message with the row that it is about. */
export function aboutRow(rowId: string, message: string): string {
  return message.startsWith(labelOf(rowId)) ? message : labelOf(rowId) + message;
}

/** A failure's message without the row's id, so that equal failures can be counted together. */
export function messageWithoutRow({ rowId, error: { message } }: FailedRow): string {
  return aboutRow(rowId, message).slice(labelOf(rowId).length);
}

/** The classes of error that are caused by a row or its storage, and not by the engine. */
export const LOCAL_ERRORS = [InputValidationError, ConflictError, StorageError] as const;

/**
 * Turns anything thrown into the error of a failed row. Unless the engine failed, it names the row.
 */
export function rowError(rowId: string, thrown: unknown): DreamError {
  const error = toStorageError("run it", thrown);
  if (!(error instanceof DreamError)) {
    // A failure must hold a `DreamError`, so this one takes the programming error's name and stack.
    const wrapper = new DreamError(aboutRow(rowId, messageOf(error)), { cause: error });
    return Object.assign(wrapper, { name: error.name, stack: error.stack });
  }
  const Class = LOCAL_ERRORS.find((each) => error instanceof each);
  if (!Class) return error;
  // The error is copied, because a source may give the same one to many rows.
  const { message, statusCode, requestId, cause, attempts, isTransient } = error;
  const copy = new Class(aboutRow(rowId, message), { statusCode, requestId, cause, isTransient });
  return Object.assign(copy, { attempts });
}
