import { spawn } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { ROOT, RUN_SCRIPT } from "./host.ts";
import { startMemoryS3 } from "./memory_s3.ts";

/** Starts s3rver in a process of its own; or, given quirks, a store that has them. */
export async function startS3({ quirks }) {
  if (quirks) return await startMemoryS3(quirks);
  const directory = await mkdtemp(join(tmpdir(), "dream-s3-"));
  const child = spawn(process.execPath, [
    ...RUN_SCRIPT,
    join(ROOT, "tools/s3_server.ts"),
    directory,
  ], { stdio: ["pipe", "pipe", "inherit"] });
  const exited = new Promise((resolve) => child.on("close", resolve));
  const url = await new Promise((resolve, reject) => {
    child.stdout.once("data", (line) => resolve(String(line).trim()));
    exited.then(() => reject(new Error("s3rver did not start")));
  });
  async function close() {
    child.kill("SIGKILL");
    await exited;
    await rm(directory, { recursive: true, force: true });
  }
  return { url, close, [Symbol.asyncDispose]: close };
}
