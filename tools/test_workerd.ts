// Runs test files inside workerd, each test in a request of its own.
import { launch } from "../tests/support/launch.ts";
import { ROOT } from "./environment.ts";
import type { Print, Totals } from "./execute.ts";
import { bundle, startWorker } from "./workerd.ts";

/** Runs the files, printing each failure. */
export async function testOnWorkerd(
  files: readonly string[],
  print: Print,
): Promise<Totals> {
  const shim = "./tests/support/workerd_shim.ts";
  const imports = files.map((file) => `import "./${file}";`).join("\n");
  const script = await bundle({
    stdin: {
      contents: `${imports}\nexport { worker as default } from "${shim}";`,
      resolveDir: ROOT,
    },
    alias: { "node:test": shim },
    external: ["node:*"],
    // The manifest says that modules have no side effects, and a test file is nothing else.
    ignoreAnnotations: true,
  });

  // A Worker cannot listen, so the servers that its tests ask for are started here.
  const servers = new Map<string, AsyncDisposable>();
  async function launcher(request: Request): Promise<Response> {
    const { kind, options, stop } = await request.json();
    if (stop) await servers.get(stop)?.[Symbol.asyncDispose]();
    if (stop) return Response.json(null);
    const server = await launch(kind, options);
    servers.set(server.url, server);
    return Response.json(server.url);
  }
  const worker = startWorker(script, {
    compatibilityFlags: ["nodejs_compat"],
    r2Buckets: ["BUCKET"],
    serviceBindings: { LAUNCHER: launcher },
  });

  const totals = { passed: 0, failed: 0 };
  try {
    const names = await (await worker.dispatchFetch("http://worker/")).json() as string[];
    for (const [index, name] of names.entries()) {
      const reply = await worker.dispatchFetch(`http://worker/${index}`);
      const outcome = await reply.text();
      if (outcome === "passed") totals.passed++;
      else if (outcome !== "skipped") {
        totals.failed++;
        print(`FAILED ${name}\n${outcome}\n`);
      }
    }
  } finally {
    await worker.dispose();
  }
  return totals;
}
