import { asBytes } from "../base/bytes.ts";

/** A file in a form. */
export interface FormFile {
  readonly name: string;
  readonly type: string;
  readonly bytes: Uint8Array;
}

/** The fields of a multipart form, in order. A list repeats a field, and `undefined` omits it. */
export type Form = Record<string, string | number | FormFile | FormFile[] | undefined>;

/**
 * Copies fields into a `FormData`. A request that costs money must never have a string or plain
 * bytes as its body: Deno sends such a POST again by itself when a reused connection drops.
 */
export function toFormData(form: Form): FormData {
  const data = new FormData();
  for (const [name, values = []] of Object.entries(form)) {
    for (const value of [values].flat()) {
      if (typeof value !== "object") data.append(name, String(value));
      else data.append(name, new Blob([asBytes(value.bytes)], { type: value.type }), value.name);
    }
  }
  return data;
}
