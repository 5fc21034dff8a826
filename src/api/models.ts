import { checkArgument, checkOptions, is } from "../base/arguments.ts";
import { isTransient, ServerError } from "../base/errors.ts";
import { billedFrames, priceInMils, toUsd } from "../base/money.ts";
import type { CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import type { Fit } from "../media/frame.ts";
import { type BatchInfo, buyBatch } from "./batch.ts";
import { CALL_RULES, checkCallOptions, statusOf } from "./call.ts";
import { getCatalog, getModel, pickModel, requireActive } from "./catalog.ts";
import {
  type ActionsInput,
  type BatchActionsInput,
  type FrameInput,
  resolveActions,
  resolveBatch,
  resolveFrame,
} from "./inputs.ts";
import type { ModelArch, ModelSpec } from "./model_spec.ts";
import { isOlderServer, placeOrder, SAMPLING_RULES, type SamplingOptions } from "./order.ts";
import { createRollout, type Rollout } from "./rollout.ts";

/** Options for `model.predictBatch`. */
export interface PredictBatchOptions extends SamplingOptions, CallOptions {
  /** The camera image that every rollout starts from. */
  readonly startFrame: FrameInput;
  /** The sequences of actions. Each one makes a rollout. */
  readonly actions: BatchActionsInput;
  /** What to do with a frame of another size. */
  readonly fit?: Fit;
}

/** Options for `model.predict`. */
export interface PredictOptions extends Omit<PredictBatchOptions, "actions"> {
  /** The actions, one row per step. The number of rows must be a multiple of `chunkSize`. */
  readonly actions: ActionsInput;
  /** Asks the engine for PSNR, SSIM and LPIPS. */
  readonly score?: boolean;
  /**
   * A request that repeats a key and its inputs returns the first rollout, and is not charged
   * again. Defaults to a new UUID for each call.
   */
  readonly idempotencyKey?: string;
  /** With `"async"`, the call resolves as soon as the rollout is queued. See `rollout.wait()`. */
  readonly mode?: "sync" | "async";
  /** The URL that the engine calls when the rollout is finished. */
  readonly webhookUrl?: string;
}

/** The rollouts of a batch, in the order of submission. */
export interface BatchRollout extends BatchInfo, Iterable<Rollout> {
  /** One rollout for each sequence of actions. */
  readonly rollouts: readonly Rollout[];
}

/** A model from the catalog, with methods that buy rollouts from it. */
export interface ModelHandle
  extends
    Pick<ModelSpec, "slug" | "active">,
    Pick<ModelArch, "actionDim" | "chunkSize" | "resolution" | "modelSize" | "defaultNumSteps"> {
  /** The model's whole entry in the catalog. */
  readonly spec: ModelSpec;
  /** Buys one rollout, after checking the inputs. Its retries share one idempotency key. */
  predict(options: PredictOptions): Promise<Rollout>;
  /**
   * Buys several rollouts of one frame in one request. That route has no idempotency key, so
   * each retry after a lost reply can cost the whole batch again.
   */
  predictBatch(options: PredictBatchOptions): Promise<BatchRollout>;
}

/** The catalog of models. */
export interface Models {
  /** Fetches every model, active or not. */
  list(options?: CallOptions): Promise<ModelHandle[]>;
  /** Fetches one model. Rejects with a `ModelNotFoundError` if no model has that slug. */
  get(slug: string, options?: CallOptions): Promise<ModelHandle>;
  /** Fetches the model that this server runs. */
  active(options?: CallOptions): Promise<ModelHandle>;
}

const BATCH_RULES = {
  startFrame: is.anything,
  actions: is.anything,
  fit: is.oneOf("crop"),
  ...SAMPLING_RULES,
  ...CALL_RULES,
};

const PREDICT_RULES = {
  ...BATCH_RULES,
  score: is.boolean,
  idempotencyKey: {
    expected: "a UUID, such as crypto.randomUUID() gives",
    accepts: (key: unknown): boolean => typeof key === "string" && /^[!-~]{1,255}$/.test(key),
  },
  mode: is.oneOf("sync", "async"),
  webhookUrl: {
    expected: "an http or https URL",
    accepts: (url: unknown): boolean => typeof url === "string" && /^https?:\/\/\S+$/i.test(url),
  },
};

function createHandle(transport: Transport, spec: ModelSpec): ModelHandle {
  const { slug: model, active, arch } = spec;
  const { actionDim, chunkSize, resolution, modelSize, defaultNumSteps } = arch;
  const priceMils = (actionCount: number): number =>
    priceInMils(billedFrames(actionCount) * spec.pricePerFrameUsd);

  async function predict(options: PredictOptions): Promise<Rollout> {
    checkOptions("make the rollout", options, PREDICT_RULES);
    requireActive(spec);
    const { fit, seed, signal, timeoutMs, idempotencyKey = crypto.randomUUID() } = options;
    const frame = await resolveFrame(options.startFrame, { resolution, fit });
    const actions = await resolveActions(options.actions, arch);
    const order = { ...options, model, frame, actions: actions.bytes };
    try {
      const envelope = await placeOrder(transport, order, { signal, timeoutMs, idempotencyKey });
      const costUsd = toUsd(priceMils(actions.count));
      return createRollout(transport, envelope, { model, seed, costUsd });
    } catch (error) {
      // The engine refunds a 500 of its own. After any other server error, it may be paid for.
      const isRefunded = statusOf(error) === 500 && !isTransient(error);
      if (error instanceof ServerError && !isRefunded && !isOlderServer(transport)) {
        error.message += ". It may be paid for: to get it without paying twice, " +
          `use the idempotency key ${idempotencyKey}`;
      }
      throw error;
    }
  }

  async function predictBatch(options: PredictBatchOptions): Promise<BatchRollout> {
    checkOptions("make the batch", options, BATCH_RULES);
    requireActive(spec);
    const { fit, seed } = options;
    const frame = await resolveFrame(options.startFrame, { resolution, fit });
    const sequences = await resolveBatch(options.actions, arch);
    const actions = sequences.map(({ bytes }) => bytes);
    const expectedUsd = toUsd(sequences.reduce((sum, { count }) => sum + priceMils(count), 0));
    const order = { ...options, frame, actions };
    const { envelopes, ...info } = await buyBatch(transport, order, expectedUsd);
    const rollouts = envelopes.map((each) => createRollout(transport, each, { model, seed }));
    return { ...info, rollouts, [Symbol.iterator]: () => rollouts.values() };
  }

  const shortcuts = { actionDim, chunkSize, resolution, modelSize, defaultNumSteps };
  return { slug: model, active, ...shortcuts, spec, predict, predictBatch };
}

/** Makes `client.models`. */
export function createModels(transport: Transport): Models {
  return {
    async list(options = {}): Promise<ModelHandle[]> {
      const { models } = await getCatalog(transport, checkCallOptions("list the models", options));
      return models.map((spec) => createHandle(transport, spec));
    },
    async get(slug, options = {}): Promise<ModelHandle> {
      checkArgument("get the model", "slug", slug, is.text);
      checkCallOptions("get the model", options);
      return createHandle(transport, await getModel(transport, slug, options));
    },
    async active(options = {}): Promise<ModelHandle> {
      const catalog = await getCatalog(transport, checkCallOptions("pick a model", options));
      return createHandle(transport, pickModel(catalog, undefined));
    },
  };
}
