// Commits files with the Hub's own library. Only the command may import it, because a Worker that
// imports it cannot be bundled without `nodejs_compat`.
import type { FileChanges } from "../io/export/hub_output.ts";
import type { UploadTarget } from "../io/store/hub_upload.ts";
import { asBytes } from "../src/base/bytes.ts";
import { DreamError, StorageError } from "../src/base/errors.ts";
import { messageOf, redact } from "../src/base/text.ts";

/** Uploads files and commits them, in one attempt. */
export async function commitWithLibrary(
  target: UploadTarget,
  { title, written, deleted }: FileChanges,
): Promise<void> {
  const { commit } = await import("@huggingface/hub");
  const added = [...written].map(([path, bytes]) =>
    ({ operation: "addOrUpdate", path, content: new Blob([asBytes(bytes)]) }) as const
  );
  try {
    await commit({
      repo: { type: "dataset", name: target.repo },
      hubUrl: target.hub.endpoint,
      title,
      operations: [...added, ...deleted.map((path) => ({ operation: "delete", path }) as const)],
      // Xet saves nothing on videos that are all new, and it would compile wasm.
      useXet: false,
      fetch: fetchThrough(target),
    });
  } catch (error) {
    if (error instanceof DreamError) throw error;
    // The library's own error may name a signed URL, so it is not kept as the cause.
    throw new StorageError(`Cannot ${target.action}: ${redact(messageOf(error))}`);
  }
}

/**
 * Sends the library's requests over our connection. That adds what the library lacks: the token
 * from the environment, timeouts, retries, and waits for the Hub's quota.
 */
function fetchThrough({ hub, action }: UploadTarget): typeof fetch {
  return async (url, { method, headers, body, signal } = {}): Promise<Response> => {
    const reply = await hub.send(String(url), {
      action,
      method,
      headers: Object.fromEntries(new Headers(headers)),
      // Bun sends some kinds of Blob as an empty body.
      body: body instanceof Blob ? new Uint8Array(await body.arrayBuffer()) : body ?? undefined,
      signal: signal ?? undefined,
      once: String(url).endsWith("/commit/main"),
    });
    return new Response(reply.body.length > 0 ? reply.body : null, reply);
  };
}
