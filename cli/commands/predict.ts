import { access, constants, mkdir, stat } from "node:fs/promises";
import { dirname } from "node:path";
import type { Command } from "commander";
import { toStorageError } from "../../src/base/errors.ts";
import { formatUsd } from "../../src/base/money.ts";
import { count, describe } from "../../src/base/text.ts";
import { type ClientFlags, withClient, withClientFlags } from "../connect.ts";
import { type SamplingFlags, withExamples, withSamplingFlags } from "../flags.ts";
import { print, printJson, suggestCommand } from "../output.ts";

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
  ]).action(predict);
}

function predict(startFrame: string, actions: string, flags: PredictFlags): Promise<void> {
  const { spec, seed, numSteps, guidance, fit, score } = flags;
  const idempotencyKey = flags.idempotencyKey ?? crypto.randomUUID();
  const settings = { seed, numSteps, guidance, fit, score, idempotencyKey };
  return withClient(flags, async (client) => {
    await checkWritable(flags.output);
    const model = await (spec ? client.models.get(spec) : client.models.active());
    const rollout = await model.predict({ startFrame, actions, ...settings });
    const path = await rollout.save(flags.output).catch((error) => {
      const advice = "It is paid for. To get it without paying twice, add";
      suggestCommand(advice, "--idempotency-key", idempotencyKey);
      throw error;
    });
    if (flags.json) return printJson({ ...rollout.toJSON(), path });
    print(`${path}: ${count(rollout.frameCount, "frame")} for ${formatUsd(rollout.costUsd)}`);
    if (score) print(`PSNR ${rollout.psnrDb} dB, SSIM ${rollout.ssim}, LPIPS ${rollout.lpips}`);
  });
}

/** Creates the output's folder and checks that a video can be saved there, before it is bought. */
async function checkWritable(path: string): Promise<void> {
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
