// Starts the real servers that tests talk to. Tests reach this through `serve` in `servers.ts`.
import { Emulator } from "../../emulator/mod.ts";
import { startHub } from "./hub_server.ts";
import { startS3 } from "./s3_server.ts";
import { startTap } from "./tap_server.ts";

const LAUNCHERS = {
  engine: (options) => new Emulator(options).listen(),
  hub: startHub,
  s3: startS3,
  tap: startTap,
};

export function launch(kind, options) {
  return LAUNCHERS[kind](options);
}
