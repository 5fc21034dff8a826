// Runs a test runner as a process, and passes on what it prints.
import { type ChildProcess, spawn } from "node:child_process";
import process from "node:process";
import { ROOT } from "./workerd.ts";

/** Takes a program's output. */
export type Print = (text: string) => void;

/** Runs a program, and resolves to whether it succeeded. */
export type Execute = (command: string, args: readonly string[], print: Print) => Promise<boolean>;

const STUCK_AFTER_MS = 8 * 60_000;

/** Runs a program to its end. */
export const execute: Execute = (command, args, print) =>
  follow(spawn(command, args, { cwd: ROOT, stdio: ["ignore", "pipe", "pipe"] }), print);

/**
 * Runs a program that starts workerd, which now and then spins for ever in V8's garbage collector.
 * A program that gets stuck is ended and run once more. One that fails is not.
 */
export const executeWithWorkerd: Execute = async (command, args, print) => {
  const outcome = await executeUnlessStuck(command, args, print);
  if (outcome !== "stuck") return outcome;
  console.log(`${command} had not ended after ${STUCK_AFTER_MS / 1000} s, and is run once more`);
  return await executeUnlessStuck(command, args, print) === true;
};

async function executeUnlessStuck(
  ...[command, args, print]: Parameters<Execute>
): Promise<boolean | "stuck"> {
  // In a process group of its own, the program can be ended together with its workerd.
  const child = spawn(command, args, {
    cwd: ROOT,
    stdio: ["ignore", "pipe", "pipe"],
    detached: true,
  });
  let isKilled = false;
  const kill = (): boolean => isKilled = process.kill(-child.pid!, "SIGKILL");
  const onInterrupt = (): void => void (kill() && process.exit(130));
  const timer = setTimeout(kill, STUCK_AFTER_MS);
  process.once("SIGINT", onInterrupt);
  try {
    const isOk = await follow(child, print);
    return isKilled ? "stuck" : isOk;
  } finally {
    clearTimeout(timer);
    process.off("SIGINT", onInterrupt);
  }
}

function follow(child: ChildProcess, print: Print): Promise<boolean> {
  for (const stream of [child.stdout, child.stderr]) {
    stream?.on("data", (chunk) => print(String(chunk)));
  }
  return new Promise((resolve, reject) =>
    child.on("error", reject).on("close", (code) => resolve(code === 0))
  );
}
