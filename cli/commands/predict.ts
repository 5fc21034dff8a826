import { access, constants, mkdir, stat } from "node:fs/promises";
import { dirname } from "node:path";
import type { Command } from "commander";
import { toStorageError } from "../../src/base/errors.ts";
import { formatUsd } from "../../src/base/money.ts";
import { count, describe } from "../../src/base/text.ts";
import { type ClientFlags, withClient, withClientFlags } from "../connect.ts";
import { type SamplingFlags, withExamples, withSamplingFlags } from "../flags.ts";
import { print, printJson, suggest } from "../output.ts";

interface PredictFlags extends ClientFlags, SamplingFlags {
  readonly output: string;
  readonly score?: boolean;
  readonly idempotencyKey?: string;
}

/** Adds `dream predict`. */
export function addPredict(program: Command): void {
  const command = program.command("predict")
    .description("buy one video")
    .argument("<FRAME>", "a PNG or JPEG file")
    .argument("<ACTIONS>", "a .npy file")
    .requiredOption("-o, --output <file>", "where to save the mp4")
    .option("--score", "ask for PSNR, SSIM and LPIPS")
    .option("--idempotency-key <uuid>", "with the same inputs, gives the same video unpaid");
  withExamples(withClientFlags(withSamplingFlags(command)), [
    "dream predict frame.png actions.npy -o rollout.mp4 --seed 7",
  ])
    .action((startFrame: string, actions: string, flags: PredictFlags) =>
      withClient(flags, async (client) => {
        const { spec, seed, numSteps, guidance, fit, score, idempotencyKey = crypto.randomUUID() } =
          flags;
        await tryOutput(flags.output);
        const model = await (spec ? client.models.get(spec) : client.models.active());
        const settings = { seed, numSteps, guidance, fit, score, idempotencyKey };
        const rollout = await model.predict({ startFrame, actions, ...settings });
        const path = await rollout.save(flags.output).catch((error) => {
          suggest(
            "It is paid for. To get it without paying twice, add",
            "--idempotency-key",
            idempotencyKey,
          );
          throw error;
        });
        if (flags.json) return printJson({ ...rollout.toJSON(), path });
        print(`${path}: ${count(rollout.frameCount, "frame")} for ${formatUsd(rollout.costUsd)}`);
        if (score) print(`PSNR ${rollout.psnrDb} dB, SSIM ${rollout.ssim}, LPIPS ${rollout.lpips}`);
      })
    );
}

/** Finds out before paying whether the video could be saved. */
async function tryOutput(path: string): Promise<void> {
  try {
    await mkdir(dirname(path), { recursive: true });
    await access(dirname(path), constants.W_OK);
    const isFolder = /[/\\]$/.test(path) ||
      (await stat(path).catch(() => undefined))?.isDirectory();
    if (isFolder) throw new Error("it is a folder. Name a file, such as rollout.mp4");
  } catch (error) {
    throw toStorageError(`save to ${describe(path)}`, error);
  }
}
