// Serves a model so small that a thousand rows take moments, and prints its URL.
import { Emulator } from "../../../emulator/mod.ts";

const model = { actionDim: 2, chunkSize: 1, resolution: [16, 16] } as const;
// With no keys, a row that is sent twice is paid for twice.
console.log((await new Emulator({ model, idempotency: false }).listen()).url);
