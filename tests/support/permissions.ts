// Runs scripts on Deno with only some permissions.
import { join } from "node:path";
import { ROOT } from "./host.ts";

/** The permission flags in a command line, without the shell's quotes. */
export function flagsIn(text) {
  return text.match(/--allow-\S+/g).map((flag) => flag.replace(/["']/g, ""));
}

/** Runs a script to its end. Whatever the flags say, it can reach only the loopback address. */
export async function runWithFlags(flags, script, { cwd, env }) {
  const expanded = flags.map((flag) =>
    flag.replace(/^--allow-net$/, "$&=127.0.0.1").replace(/\$(\w+)/g, (_, name) => env[name])
  );
  const args = ["run", "--no-prompt", "--config", join(ROOT, "deno.json"), ...expanded, script];
  // Not `node:child_process`, through which Deno grants itself every permission.
  const signal = AbortSignal.timeout(60_000);
  const output = await new Deno.Command(Deno.execPath(), { args, cwd, env, signal }).output();
  const [stdout, stderr] = [output.stdout, output.stderr].map((bytes) =>
    new TextDecoder().decode(bytes)
  );
  return { code: output.code, stdout, stderr };
}
