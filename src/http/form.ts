import { asBytes } from "../base/bytes.ts";

/** A file in a form. */
export interface FormFile {
  readonly fileName: string;
  readonly type: string;
  readonly bytes: Uint8Array;
}

/** A field of a multipart form. */
export type Field = readonly [name: string, value: string | FormFile];

/**
 * Copies fields into a `FormData`. A request that costs money must never have a string or plain
 * bytes as its body: Deno sends such a POST again by itself when a reused connection drops.
 */
export function toFormData(fields: readonly Field[]): FormData {
  const form = new FormData();
  for (const [name, value] of fields) {
    if (typeof value === "string") form.append(name, value);
    else form.append(name, new Blob([asBytes(value.bytes)], { type: value.type }), value.fileName);
  }
  return form;
}
