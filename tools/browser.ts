// Starts the system's Chromium for the tests of the viewer. Playwright downloads no browser.
import { existsSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import process from "node:process";
import { type Browser, chromium } from "playwright-core";
import { findProgram } from "./programs.ts";

// Without these, Chromium calls its maker's servers as soon as it starts.
const OFFLINE_FLAGS = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-quic",
  "--disable-sync",
  "--no-first-run",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/** Starts the browser that `CHROMIUM_PATH` names, or else the one on the `PATH`, headless. */
export function launchBrowser(): Promise<Browser> {
  const command = findProgram("chromium")!;
  // Playwright needs the whole path.
  const executablePath = process.env.PATH!.split(delimiter)
    .map((folder) => resolve(folder, command)).find(existsSync);
  return chromium.launch({ executablePath, args: ["--disable-gpu", ...OFFLINE_FLAGS] });
}
