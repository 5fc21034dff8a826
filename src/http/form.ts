// A `FormData` is the plain way to send files, but its `Blob`s are freed only by a full collection,
// and were most of a run's memory. Where a leaner body is known to be as safe, that is sent instead.
import { asBytes, type Bytes, concat, encodeText, randomHex } from "../base/bytes.ts";
import { runtimeName } from "../base/host.ts";
import { free, markUnshared } from "../base/memory.ts";

/** A file in a form. Its name and type are ours, and are not escaped. */
export interface FormFile {
  readonly fileName: string;
  readonly type: string;
  readonly bytes: Uint8Array;
}

/** A field of a multipart form. */
export type Field = readonly [name: string, value: string | FormFile];

/** A request's body. It is a copy of its content, and can be sent more than once. */
export interface Payload {
  readonly body: BodyInit;
  /** Left out if `fetch` works it out. */
  readonly contentType?: string;
  /** Frees the copy, after the last attempt. */
  free?(): void;
}

/**
 * Shows bytes to `fetch` as a `Blob`, without a copy. No other body will do on Deno: it silently
 * posts plain bytes again on a dropped socket, and sends a plain stream with no `Content-Length`.
 */
class BlobView extends Blob {
  readonly #bytes: Bytes;
  readonly #asked = new Set<string>();

  /** Whether this runtime goes by a `Blob`'s methods. Another would find this one empty. */
  static get works(): boolean {
    const probe = new BlobView(new Uint8Array());
    new Response(probe);
    return probe.#asked.size === 2;
  }

  constructor(bytes: Bytes) {
    super();
    this.#bytes = bytes;
  }

  override get size(): number {
    this.#asked.add("size");
    return this.#bytes.length;
  }

  override stream(): ReadableStream<Bytes> {
    this.#asked.add("stream");
    return new ReadableStream({
      start: (controller): void => {
        controller.enqueue(this.#bytes);
        controller.close();
      },
    });
  }
}

let takesBlobViews: boolean | undefined;

/** Encodes a form for the runtime's own `fetch`. */
export function encodeForm(fields: readonly Field[]): Payload {
  // Bun turns a `FormData` into plain bytes anyway.
  const takesBytes = runtimeName().startsWith("Bun/");
  if (!takesBytes && !(takesBlobViews ??= BlobView.works)) return toFormData(fields);
  const boundary = randomHex(32);
  const bytes = markUnshared(toMultipart(fields, boundary));
  return {
    body: takesBytes ? bytes : new BlobView(bytes),
    contentType: `multipart/form-data; boundary=${boundary}`,
    free: () => free(bytes),
  };
}

/** Encodes a form for any `fetch`, which may look into it or keep it. */
export function toFormData(fields: readonly Field[]): Payload {
  const body = new FormData();
  for (const [name, value] of fields) {
    if (typeof value === "string") body.append(name, value);
    else body.append(name, new Blob([asBytes(value.bytes)], { type: value.type }), value.fileName);
  }
  return { body };
}

function toMultipart(fields: readonly Field[], boundary: string): Bytes {
  const parts = fields.flatMap(([name, value]) => {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name="${name}"`;
    if (typeof value === "string") return `${head}\r\n\r\n${value}\r\n`;
    const { fileName, type, bytes } = value;
    return [`${head}; filename="${fileName}"\r\nContent-Type: ${type}\r\n\r\n`, bytes, "\r\n"];
  });
  return concat(
    [...parts, `--${boundary}--\r\n`].map((part) =>
      typeof part === "string" ? encodeText(part) : part
    ),
  );
}
