export const onWorkers = globalThis.navigator?.userAgent === "Cloudflare-Workers";

/** Starts a server on the loopback address, from any runtime. The options must be JSON. */
export async function serve(kind, options = {}) {
  // Computed, so that the servers stay out of the Worker's bundle.
  const launcher = "./launch.ts";
  if (!onWorkers) return await (await import(launcher)).launch(kind, options);

  async function ask(body) {
    const init = { method: "POST", body: JSON.stringify(body) };
    return await (await globalThis.workerEnv.LAUNCHER.fetch("http://launcher/", init)).json();
  }
  const url = await ask({ kind, options });
  const close = () => ask({ stop: url });
  return { url, close, [Symbol.asyncDispose]: close };
}

/** The ledger of an emulator that runs elsewhere. */
export async function ledgerAt(url) {
  return await (await fetch(`${url}/emulator/ledger`)).json();
}

/** What reaches a server from `serve("s3")`, whose one bucket is named `robots`. */
export function s3Config(url) {
  return { endpoint: url, credentials: { accessKeyId: "S3RVER", secretAccessKey: "S3RVER" } };
}
