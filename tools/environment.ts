// The environment in which tests and benchmarks run.
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import ffmpeg from "@ffmpeg-installer/ffmpeg";

/** The top of the repository. */
export const ROOT: string = fileURLToPath(new URL("..", import.meta.url));

/**
 * Sets the variables for everything that is started from this process. No real key or address is
 * left among them, ffmpeg is that of the tools, and temporary files go when this process exits.
 */
export function setUpEnvironment(): void {
  for (const name of Object.keys(process.env)) {
    if (/^(DREAM_|HF_|HUGGING_FACE_|AWS_)/.test(name)) delete process.env[name];
  }
  const scratch = mkdtempSync(join(tmpdir(), "dream-tests-"));
  process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
  // Only npm runs the package's install script, which makes the file executable.
  chmodSync(ffmpeg.path, 0o755);
  Object.assign(process.env, {
    AWS_EC2_METADATA_DISABLED: "true",
    DENO_NO_UPDATE_CHECK: "1",
    FFMPEG_PATH: ffmpeg.path,
    HF_ENDPOINT: "http://127.0.0.1:1",
    HF_HOME: join(scratch, "huggingface"),
    HF_HUB_DISABLE_TELEMETRY: "1",
    NO_COLOR: "1",
    TMPDIR: scratch,
  });
}
