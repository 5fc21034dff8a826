import {
  DreamError,
  ModelNotActiveError,
  ModelNotFoundError,
  ValidationError,
} from "../base/errors.ts";
import type { CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { describe, describeSome } from "../base/text.ts";
import { callJson, segment } from "./call.ts";
import { type ModelSpec, modelSpec } from "./model_spec.ts";
import { fields, listOf, parseReply } from "./schema.ts";
import { getSpecs } from "./service.ts";

/** The models of one server. */
export interface Catalog {
  readonly models: readonly ModelSpec[];
  /** Whether the server is our emulator, whose videos a real run must not reuse. */
  readonly emulated: boolean;
}

const modelList = fields({ data: listOf(modelSpec) });

/** Fetches every model. */
export async function getCatalog(transport: Transport, options: CallOptions): Promise<Catalog> {
  const action = "list the models";
  const reply = await transport.send({ ...options, action, target: "/v1/models" });
  const models = parseReply(action, reply, modelList).data;
  return { models, emulated: reply.headers.has("x-dream-emulator") };
}

/** Fetches one model. */
export async function getModel(
  transport: Transport,
  slug: string,
  options: CallOptions,
): Promise<ModelSpec> {
  const action = `get the model ${describe(slug)}`;
  const target = `/v1/models/${segment(slug)}`;
  try {
    return await callJson(transport, { ...options, action, target }, modelSpec);
  } catch (error) {
    if (!(error instanceof ValidationError) || error.statusCode !== 404) throw error;
    const { statusCode, requestId, body, attempts } = error;
    const message = `${error.message}. See client.models.list() or "dream models"`;
    const notFound = new ModelNotFoundError(message, { statusCode, requestId, body });
    throw Object.assign(notFound, { attempts });
  }
}

/** Picks the named model, or else the active one. */
export function pickModel({ models }: Catalog, slug: string | undefined): ModelSpec {
  const model = models.find((each) => slug === undefined ? each.active : each.slug === slug);
  if (model) return model;
  const slugs = describeSome(models.map((each) => each.slug), 10);
  const known = `The catalog has ${slugs || "no models"}`;
  throw slug === undefined
    ? new ModelNotActiveError(`Cannot pick a model: none is active on this server. ${known}`)
    : new ModelNotFoundError(`Cannot find the model ${describe(slug)}. ${known}`);
}

/**
 * Throws unless this is the active model. The server would run the active one and charge for it.
 */
export function requireActive(model: ModelSpec): void {
  if (model.active) return;
  throw new ModelNotActiveError(
    `Cannot run the model ${describe(model.slug)}: it is not the active one on this server. ` +
      'Use the one that client.models.list() or "dream models" marks as active',
  );
}

/** Finds the price of a frame in the model's entry or in the price list, if either has one. */
export async function findPrice(
  transport: Transport,
  model: ModelSpec,
  options: CallOptions,
): Promise<number | undefined> {
  if (model.pricePerFrameUsd > 0) return model.pricePerFrameUsd;
  try {
    const { specs, defaultPriceUsdPerFrame } = await getSpecs(transport, options);
    const listed = specs.find(({ slug }) => slug === model.slug)?.pricePerFrameUsd;
    return [listed, defaultPriceUsdPerFrame].find((price) => price && price > 0) ?? undefined;
  } catch (error) {
    if (error instanceof DreamError) return undefined;
    throw error;
  }
}
