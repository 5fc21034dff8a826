import process from "node:process";

const SIGNALS = ["SIGINT", "SIGTERM"] as const;
// Launchers such as npx pass on a Ctrl-C that the terminal has already sent here.
const ECHO_MS = 50;

/** Calls back at each Ctrl-C or SIGTERM, with how many there have been, until it is undone. */
export function onInterrupt(callback: (times: number) => void): () => void {
  let times = 0;
  let lastAt = 0;
  const listener = (): void => {
    if (Date.now() - lastAt < ECHO_MS) return;
    lastAt = Date.now();
    callback(++times);
  };
  for (const signal of SIGNALS) process.on(signal, listener);
  return () => SIGNALS.forEach((signal) => process.off(signal, listener));
}

/** Resolves at the first Ctrl-C or SIGTERM. */
export async function untilInterrupted(): Promise<void> {
  let undo = (): void => {};
  await new Promise((resolve) => undo = onInterrupt(resolve));
  undo();
}
