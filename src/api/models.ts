import { checkArgument, checkOptions, is } from "../base/arguments.ts";
import { ServerError } from "../base/errors.ts";
import { billedFrames, priceInMils, toUsd } from "../base/money.ts";
import type { CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import type { Fit } from "../media/frame.ts";
import { type BatchInfo, readBatch } from "./batch.ts";
import { CALL_RULES, checkCallOptions } from "./call.ts";
import { getCatalog, getModel, pickModel, requireActive } from "./catalog.ts";
import {
  type ActionsInput,
  type BatchActionsInput,
  type FrameInput,
  resolveActions,
  resolveBatch,
  resolveFrame,
} from "./inputs.ts";
import type { ModelSpec } from "./model_spec.ts";
import {
  isOlderServer,
  placeOrder,
  postBatch,
  SAMPLING_RULES,
  type SamplingOptions,
} from "./order.ts";
import { createRollout, type Rollout } from "./rollout.ts";

/** Options for `model.predictBatch`. */
export interface PredictBatchOptions extends SamplingOptions, CallOptions {
  /** The camera's picture that every rollout starts from. */
  readonly startFrame: FrameInput;
  /** The sequences to try. */
  readonly actions: BatchActionsInput;
  /** What to do with a frame of another size. */
  readonly fit?: Fit;
}

/** Options for `model.predict`. */
export interface PredictOptions extends Omit<PredictBatchOptions, "actions"> {
  /** One row per step. The number of rows must be a multiple of the model's `chunkSize`. */
  readonly actions: ActionsInput;
  /** Asks the engine for PSNR, SSIM and LPIPS. */
  readonly score?: boolean;
  /** The same key and inputs give the same rollout, unpaid. Defaults to a new UUID per call. */
  readonly idempotencyKey?: string;
  /** `"async"` resolves as soon as the rollout is queued; see `rollout.wait()`. */
  readonly mode?: "sync" | "async";
  /** Where the engine reports the finished rollout. */
  readonly webhookUrl?: string;
}

/** The rollouts of a batch, in the order of submission. */
export interface BatchRollout extends BatchInfo, Iterable<Rollout> {
  /** One for each sequence of actions. */
  readonly rollouts: readonly Rollout[];
}

/** A model that can be asked for rollouts. */
export interface ModelHandle {
  /** Its whole entry in the catalog. */
  readonly spec: ModelSpec;
  /** The name that requests use. */
  readonly slug: string;
  /** Whether this server runs it. */
  readonly active: boolean;
  /** The columns in a row of actions. */
  readonly actionDim: number;
  /** The number of actions must be a multiple of this. */
  readonly chunkSize: number;
  /** Height and width of its frames. */
  readonly resolution: readonly [height: number, width: number];
  /** Such as `2B`. */
  readonly modelSize: string;
  /** The diffusion steps when `numSteps` is not set. */
  readonly defaultNumSteps: number;
  /** Buys one rollout, after checking the inputs. Its retries share one idempotency key. */
  predict(options: PredictOptions): Promise<Rollout>;
  /**
   * Buys several rollouts of one frame in one request. That route has no idempotency key, so
   * each retry after a lost reply can cost the whole batch again.
   */
  predictBatch(options: PredictBatchOptions): Promise<BatchRollout>;
}

/** The catalog. */
export interface Models {
  /** Every model, active or not. */
  list(options?: CallOptions): Promise<ModelHandle[]>;
  /** One model. Rejects with a `ModelNotFoundError` if there is none by that slug. */
  get(slug: string, options?: CallOptions): Promise<ModelHandle>;
  /** The model that this server runs. */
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
    const envelope = await placeOrder(transport, order, { signal, timeoutMs, idempotencyKey })
      .catch((error) => {
        if (error instanceof ServerError && error.statusCode !== 500 && !isOlderServer(transport)) {
          error.message +=
            `. It may be paid for: to get it without paying twice, use the idempotency key ${idempotencyKey}`;
        }
        throw error;
      });
    return createRollout(transport, envelope, {
      model,
      seed,
      costUsd: toUsd(priceMils(actions.count)),
    });
  }

  async function predictBatch(options: PredictBatchOptions): Promise<BatchRollout> {
    checkOptions("make the batch", options, BATCH_RULES);
    requireActive(spec);
    const frame = await resolveFrame(options.startFrame, { resolution, fit: options.fit });
    const sequences = await resolveBatch(options.actions, arch);
    const actions = sequences.map(({ bytes }) => bytes);
    const expectedUsd = toUsd(sequences.reduce((sum, { count }) => sum + priceMils(count), 0));
    const reply = await postBatch(transport, { ...options, frame, actions }, options);
    const { envelopes, ...info } = await readBatch(reply, actions.length, expectedUsd);
    const rollouts = envelopes.map((each) =>
      createRollout(transport, each, { model, seed: options.seed })
    );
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
