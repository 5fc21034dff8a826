import type { Command } from "commander";
import { formatUsd } from "../../src/base/money.ts";
import { type ClientFlags, withClient, withClientFlags } from "../connect.ts";
import { withExamples } from "../flags.ts";
import { printJson, printTable } from "../output.ts";

/** Adds `dream models`. */
export function addModels(program: Command): void {
  const command = program.command("models").description("list the models, and which one is active");
  withExamples(withClientFlags(command), ["dream models", "dream models --json"]);
  command.action(printModels);
}

function printModels(flags: ClientFlags): Promise<void> {
  return withClient(flags, async (client) => {
    const models = await client.models.list();
    if (flags.json) return printJson({ models: models.map(({ spec }) => spec) });
    const rows = models.map(({ slug, active, resolution, actionDim, chunkSize, spec }) => {
      const [height, width] = resolution;
      const price = spec.pricePerFrameUsd ? formatUsd(spec.pricePerFrameUsd) : "unknown";
      return [slug, active ? "yes" : "no", `${width}x${height}`, actionDim, chunkSize, price];
    });
    printTable([["MODEL", "ACTIVE", "FRAME", "COLUMNS", "CHUNK", "PER FRAME"], ...rows]);
  });
}
