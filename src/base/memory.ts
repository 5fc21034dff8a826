// A run makes over a megabyte of garbage a row, and collectors let a hundred rows of it pile up.
// So spent bytes are freed at once, but only where it is certain that no user can hold them.
import type { Bytes } from "./bytes.ts";

const unshared = new WeakSet<object>();

/**
 * Vouches for bytes that nobody else holds, or for a function that neither keeps the bytes that
 * pass through it nor shows them to anyone. A user's wrapper is another function, with no voucher.
 */
export function markUnshared<T extends object>(subject: T): T {
  unshared.add(subject);
  return subject;
}

/** Whether {@linkcode markUnshared} has vouched for some bytes or a function. */
export function isUnshared(subject: object): boolean {
  return unshared.has(subject);
}

// A view of a larger buffer may be a slice of the runtime's pool. Node 20 has no `transfer`.
function isMovable(bytes: Uint8Array): bytes is Bytes {
  return isUnshared(bytes) && bytes.length === bytes.buffer.byteLength &&
    "transfer" in bytes.buffer;
}

/** Frees bytes that are spent, which leaves them empty. Any that may be shared are left alone. */
export function free(bytes: Uint8Array): void {
  if (isMovable(bytes)) bytes.buffer.transfer(0);
}

/**
 * Moves bytes that have waited, and that a user is about to get, to a new buffer without a copy.
 * Collectors are prompt only with what is young.
 */
export function renew(bytes: Uint8Array): Uint8Array {
  return isMovable(bytes) ? markUnshared(new Uint8Array(bytes.buffer.transfer())) : bytes;
}
