#!/usr/bin/env node
// The installed command. Bun runs the sources. Other runtimes need the JavaScript in dist/, which
// npm builds when it installs from a clone or a git URL, and Bun does not.
import { existsSync } from "node:fs";
import process from "node:process";

const entry = new URL(globalThis.Bun ? "../cli/bin.ts" : "../dist/cli/bin.js", import.meta.url);
if (existsSync(entry)) await import(entry.href);
else {
  console.error(
    "error: Cannot run dream on Node: this copy was installed without being built. " +
      'Run it on Bun with "bun --bun run dream", or install it with npm',
  );
  process.exitCode = 1;
}
