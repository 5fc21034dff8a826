import process from "node:process";

const SIGNALS = ["SIGINT", "SIGTERM"] as const;
// Launchers such as npx forward a Ctrl-C that the terminal has already sent to this process. Two
// signals within this time count as one.
const DUPLICATE_SIGNAL_MS = 50;

/**
 * Calls `callback` at each Ctrl-C or SIGTERM, with the number of signals so far. Returns a function
 * that stops listening.
 */
export function onInterrupt(callback: (times: number) => void): () => void {
  let times = 0;
  let lastAt = 0;
  const listener = (): void => {
    if (Date.now() - lastAt < DUPLICATE_SIGNAL_MS) return;
    lastAt = Date.now();
    callback(++times);
  };
  for (const signal of SIGNALS) process.on(signal, listener);
  return () => SIGNALS.forEach((signal) => process.off(signal, listener));
}

/** Resolves at the first Ctrl-C or SIGTERM. */
export async function untilInterrupted(): Promise<void> {
  let stopListening = (): void => {};
  await new Promise((resolve) => stopListening = onInterrupt(resolve));
  stopListening();
}
