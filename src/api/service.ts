import * as z from "zod/mini";
import type { CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { callJson, checkCallOptions } from "./call.ts";
import { anyObject, fields, maybeNumber, or, type Schema } from "./schema.ts";

/** The price of one model. */
export interface SpecPrice {
  /** The model's slug. */
  readonly slug: string;
  /** The price of each billed frame, or `null` on older servers. */
  readonly pricePerFrameUsd: number | null;
}

/** The price list. */
export interface Specs {
  /** One entry per model. */
  readonly specs: readonly SpecPrice[];
  /** The price for a model that has none of its own; `null` on older servers. */
  readonly defaultPriceUsdPerFrame: number | null;
}

// Older servers send only the slugs, either in `specs` or as the whole reply.
const specPrice = z.pipe(
  z.transform((entry) => typeof entry === "string" ? { slug: entry } : entry),
  fields({ slug: z.string(), pricePerFrameUsd: maybeNumber }),
);

const specs: Schema<Specs> = z.pipe(
  z.transform((reply) => Array.isArray(reply) ? { specs: reply } : reply),
  fields({ specs: or(z.array(specPrice), []), defaultPriceUsdPerFrame: maybeNumber }),
);

/** Fetches the price list. */
export async function getSpecs(transport: Transport, options: CallOptions): Promise<Specs> {
  const action = "get the prices";
  checkCallOptions(action, options);
  return await callJson(transport, { ...options, action, target: "/v1/specs" }, specs);
}

/** Fetches an object whose fields the vendor does not document, and leaves them as they are. */
export async function getReport(
  transport: Transport,
  target: string,
  options: CallOptions,
): Promise<Record<string, unknown>> {
  checkCallOptions(`get ${target}`, options);
  return await callJson(transport, { ...options, action: `get ${target}`, target }, anyObject);
}
