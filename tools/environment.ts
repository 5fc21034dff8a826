import process from "node:process";
import ffmpeg from "@ffmpeg-installer/ffmpeg";

/** Whatever the shell holds, nothing started from here may find a real key or a real address. */
export function shutOutRealServices(): void {
  for (const name of Object.keys(process.env)) {
    if (/^(DREAM_|HF_|HUGGING_FACE_|AWS_)/.test(name)) delete process.env[name];
  }
  Object.assign(process.env, {
    AWS_EC2_METADATA_DISABLED: "true",
    DENO_NO_UPDATE_CHECK: "1",
    HF_ENDPOINT: "http://127.0.0.1:1",
    HF_HUB_DISABLE_TELEMETRY: "1",
  });
}

/** Makes everything that is started from here use the ffmpeg that is installed with the tools. */
export function useOwnFfmpeg(): void {
  process.env.FFMPEG_PATH = ffmpeg.path;
}
