// Bundles code for Workers and runs it in real workerd. It needs Node.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type BuildOptions } from "esbuild";
import { Miniflare } from "miniflare";

/** The top of the repository. */
export const ROOT = fileURLToPath(new URL("..", import.meta.url));

const { name, exports } = JSON.parse(readFileSync(join(ROOT, "deno.json"), "utf8"));
const entryPoints = Object.entries<string>(exports).map((
  [entry, file],
) => [name + entry.slice(1), join(ROOT, file)]);

/** Bundles as wrangler would, with this package's own name resolved to its sources. */
export async function bundle(options: BuildOptions): Promise<string> {
  const { outputFiles } = await build({
    absWorkingDir: ROOT,
    bundle: true,
    format: "esm",
    platform: "browser",
    target: "es2022",
    conditions: ["workerd", "worker", "browser"],
    logLevel: "silent",
    alias: Object.fromEntries(entryPoints),
    ...options,
    write: false,
  });
  return outputFiles[0].text;
}

/** Starts a Worker. The options are Miniflare's. */
export function startWorker(script: string, options: object = {}): Miniflare {
  const modules = [{ type: "ESModule" as const, path: "worker.js", contents: script }];
  return new Miniflare({ modules, compatibilityDate: "2026-04-01", ...options, cf: false });
}
