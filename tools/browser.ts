// Starts the system's Chromium for the tests of the viewer. Playwright downloads no browser.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { type Browser, chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome"];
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
  const folders = process.env.PATH?.split(delimiter) ?? [];
  const executablePath = process.env.CHROMIUM_PATH ||
    NAMES.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
  if (!executablePath) {
    throw new Error("Cannot find Chromium on the PATH. Install it, or set CHROMIUM_PATH");
  }
  return chromium.launch({ executablePath, args: ["--disable-gpu", ...OFFLINE_FLAGS] });
}
