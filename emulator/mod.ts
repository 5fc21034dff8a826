/**
 * An emulator of the engine's API, for tests and demos. It checks requests strictly, keeps a ledger
 * and can inject faults. **It predicts nothing.** Its videos pan the start frame according to the
 * actions.
 *
 * ```ts
 * import { Client, examples } from "@dream/engine";
 * import { Emulator } from "@dream/engine/emulator";
 *
 * const emulator = new Emulator({ faults: [{ drop: true }] });
 * await using client = new Client(emulator.clientOptions);
 * const model = await client.models.active();
 * await model.predict(examples.dreamdojoGrasp());
 * console.log(emulator.ledger.debits); // 1, though the first reply was lost
 * ```
 *
 * @module
 */

export { Emulator, type EmulatorClientOptions } from "./emulator.ts";
export type { Fault, Route, SeenRequest } from "./service/faults.ts";
export type { Ledger, LedgerEntry } from "./service/ledger.ts";
export type { LocalSocket, LocalSocketClass } from "./local_socket.ts";
export type { EmulatedModel, EmulatorOptions } from "./service/options.ts";
export type { ListenOptions, LocalServer } from "./server.ts";
