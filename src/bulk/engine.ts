import { findPrice, getCatalog, pickModel, requireActive } from "../api/catalog.ts";
import type { ModelSpec } from "../api/model_spec.ts";
import { InputValidationError } from "../base/errors.ts";
import type { Transport } from "../http/transport.ts";
import type { PredictManyOptions } from "./options.ts";

/** What a run must know of the server: its model and its price. */
export interface Engine {
  readonly model: ModelSpec;
  /** Whether the server is the emulator. */
  readonly emulated: boolean;
  readonly pricePerFrameUsd: number;
  /** The server names no price, so the vendor's published price is used. */
  readonly priceAssumed: boolean;
}

const LIST_PRICE_PER_FRAME_USD = 0.0005;

/** Looks up the named model, or the active one, and its price. */
export async function describeEngine(
  transport: Transport,
  { spec, signal }: PredictManyOptions,
): Promise<Engine> {
  const catalog = await getCatalog(transport, { signal });
  const model = pickModel(catalog, spec);
  const price = await findPrice(transport, model, { signal });
  const pricePerFrameUsd = price ?? LIST_PRICE_PER_FRAME_USD;
  return { model, emulated: catalog.emulated, pricePerFrameUsd, priceAssumed: price === undefined };
}

/** Looks up the engine, and throws if its model is not active or a cap could not be kept. */
export async function requireEngine(
  transport: Transport,
  options: PredictManyOptions,
): Promise<Engine> {
  const engine = await describeEngine(transport, options);
  requireActive(engine.model);
  const cap = (["maxCostUsd", "budgetUsd"] as const).find((name) => Number.isFinite(options[name]));
  if (!engine.priceAssumed || !cap) return engine;
  throw new InputValidationError(
    `Cannot keep to "${cap}": this server names no price. Use "limit" to bound the run`,
  );
}
