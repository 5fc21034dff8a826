// All access to environment variables, files and subprocesses goes through this file. It imports
// nothing from Node statically, so a bundle for Workers needs no Node built-ins.
import { InputValidationError } from "./errors.ts";

interface Builtins {
  "node:child_process": typeof import("node:child_process");
  "node:crypto": typeof import("node:crypto");
  "node:fs": typeof import("node:fs");
  "node:http": typeof import("node:http");
  "node:os": typeof import("node:os");
  "node:path": typeof import("node:path");
  "node:process": typeof import("node:process");
  "node:stream": typeof import("node:stream");
  "node:timers": typeof import("node:timers");
  "node:url": typeof import("node:url");
  "node:zlib": typeof import("node:zlib");
}

/** Where a status line can be drawn. */
export interface Terminal {
  readonly isTTY?: boolean;
  readonly columns?: number;
  write(text: string): unknown;
}

interface Globals {
  readonly process?: {
    readonly env?: Record<string, string | undefined>;
    readonly stderr?: Terminal;
    readonly version?: string;
    getBuiltinModule?(name: string): unknown;
  };
  readonly Deno?: {
    readonly permissions: {
      querySync?(query: { name: "env"; variable: string }): { state: string };
    };
    readDir(path: string): AsyncIterable<{ name: string }>;
  };
  readonly Bun?: unknown;
  readonly navigator?: { readonly userAgent?: string };
}

const globals = globalThis as unknown as Globals;

/** The runtime's name and version, such as `Deno/2.9.6`. */
export function runtimeName(): string {
  return globals.navigator?.userAgent ?? `Node.js/${globals.process?.version?.slice(1)}`;
}

/** Whether this is Cloudflare Workers. */
export function isWorkers(): boolean {
  return runtimeName() === "Cloudflare-Workers";
}

/** Whether there is a lasting disk. Workers have a `node:fs`, but it vanishes with the request. */
export function hasDisk(): boolean {
  return !isWorkers() && globals.process?.getBuiltinModule !== undefined;
}

function mayRead(variable: string): boolean {
  const permission = globals.Deno?.permissions.querySync?.({ name: "env", variable });
  return !permission || permission.state === "granted";
}

/** Reads an environment variable. If Deno has not allowed that, it counts as unset. */
export function env(variable: string): string | undefined {
  return mayRead(variable) ? globals.process?.env?.[variable] : undefined;
}

/** If Deno has not allowed a variable to be read, returns the advice that names the permission. */
export function permissionAdvice(variable: string): string | undefined {
  if (mayRead(variable)) return undefined;
  return `Deno may not read ${variable}: run it with --allow-env=${variable}`;
}

/** Returns standard error if it is a terminal. */
export function terminal(): Terminal | undefined {
  const stderr = isWorkers() ? undefined : globals.process?.stderr;
  return stderr?.isTTY && env("TERM") !== "dumb" ? stderr : undefined;
}

/** Throws unless there is a lasting disk. */
export function requireDisk(action: string): void {
  if (hasDisk()) return;
  throw new InputValidationError(
    `Cannot ${action}: ${runtimeName()} has no lasting disk and no subprocesses. ` +
      "Pass bytes, keep files in R2, S3 or the Hub, or run on Deno, Bun or Node 20.16+",
  );
}

/** Loads one of the runtime's Node modules. Call {@linkcode requireDisk} first. */
export function builtin<K extends keyof Builtins>(name: K): Builtins[K] {
  return globals.process?.getBuiltinModule?.(name) as Builtins[K];
}

/** Visits the names in a folder, in any order, in the way that takes this runtime least memory. */
export async function forEachName(path: string, visit: (name: string) => void): Promise<void> {
  const { promises } = builtin("node:fs");
  // On Deno and on Bun, `opendir` reads the whole folder first.
  if (globals.Bun) return (await promises.readdir(path)).forEach(visit);
  const entries = globals.Deno?.readDir(path) ?? await promises.opendir(path, { bufferSize: 256 });
  for await (const { name } of entries) visit(name);
}

/** The absolute path for a path or a `file:` URL. */
export function toPath(location: string | URL): string {
  const isUrl = location instanceof URL || location.startsWith("file://");
  return builtin("node:path").resolve(
    isUrl ? builtin("node:url").fileURLToPath(location) : location,
  );
}

/** The `code` of a system error, such as `ENOENT`. */
export function errorCode(error: unknown): unknown {
  return (error as { code?: unknown } | null)?.code;
}
