import process from "node:process";
import { createInterface } from "node:readline";
import { EXIT, Exit } from "./exit.ts";

/** Whether someone is at a terminal to answer a question. */
export function canAsk(): boolean {
  return process.stdin.isTTY && process.stderr.isTTY;
}

/** Asks a question, and resolves to whether the answer is yes. */
export async function askYesOrNo(question: string): Promise<boolean> {
  const lines = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await new Promise<string>((resolve, reject) => {
    lines.once("SIGINT", () => reject(new Exit(EXIT.interrupted)));
    lines.once("close", () => resolve(""));
    lines.question(`${question} [y/N] `, resolve);
  }).finally(() => lines.close());
  return /^y(es)?$/i.test(answer.trim());
}
