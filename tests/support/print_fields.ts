// Wraps the global `fetch` before the package loads, as tracers do, and prints each form's fields.
import process from "node:process";

const wrapped = globalThis.fetch;
globalThis.fetch = (url, init) => {
  if (init.body) console.log([...init.body.keys()].join());
  return wrapped(url, init);
};

const { Client } = await import("../../mod.ts");
const { npy, png } = await import("./rig.ts");
await new Client({ baseUrl: process.argv[2] }).predict({ frameBytes: png(), actionsBytes: npy() });
