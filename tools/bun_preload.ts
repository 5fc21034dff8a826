// Prepares `bun test`, so that it also works when it is started by hand.
import { mock } from "bun:test";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { install } from "./install.mjs";

install(fileURLToPath(new URL(".", import.meta.url)), { withDev: false });
const { setUpEnvironment } = await import("./environment.ts");
setUpEnvironment();

// Bun ends a test after five seconds, and bunfig.toml has no setting for that.
const TIMEOUT_MS = 300_000;
const declareTest = test;
mock.module("node:test", () => ({
  test: (name, options, body = options) =>
    declareTest(name, { timeout: TIMEOUT_MS, ...options }, body),
}));
