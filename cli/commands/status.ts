import type { Command } from "commander";
import { type ClientFlags, withClient, withClientFlags } from "../connect.ts";
import { withExamples } from "../flags.ts";
import { printJson, printTable } from "../output.ts";

/** Adds `dream status`. */
export function addStatus(program: Command): void {
  const command = program.command("status").description("show what the server says of itself");
  withExamples(withClientFlags(command), ["dream status"]).action((flags: ClientFlags) =>
    withClient(flags, async (client) => {
      const status = await client.status();
      if (flags.json) return printJson(status);
      const fields = Object.entries(status)
        .map(([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)]);
      printTable([["server", client.baseUrl], ...fields]);
    })
  );
}
