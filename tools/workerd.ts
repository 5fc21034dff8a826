// Bundles code for Workers and runs it in real workerd.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import process from "node:process";
import { build, type BuildOptions } from "esbuild";
import { Miniflare } from "miniflare";
import { ROOT } from "./environment.ts";

// On a busy machine, workerd has been seen to spin for ever in V8's concurrent garbage collector.
process.env.MINIFLARE_WORKERD_V8_FLAGS = "--single-threaded-gc";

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

/** The path of the workerd program that Miniflare uses. */
export function workerdPath(): string {
  return createRequire(import.meta.resolve("miniflare"))("workerd").default;
}
