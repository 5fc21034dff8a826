import { checkOptions, is } from "../../src/base/arguments.ts";
import type { Fault, SeenRequest } from "./faults.ts";

/** The active model. A small one makes tests quick. */
export interface EmulatedModel {
  /** The model's name in the API. Defaults to `dreamdojo-2b-gr1`. */
  readonly slug?: string;
  /** The robot that the model is for. Defaults to `gr1`. */
  readonly embodiment?: string;
  /** The number of values in each action. Defaults to 384. */
  readonly actionDim?: number;
  /** The number of actions must be a multiple of this. Defaults to 12. */
  readonly chunkSize?: number;
  /** The height and width of a frame, both even. Defaults to `[480, 640]`. */
  readonly resolution?: readonly [height: number, width: number];
  /**
   * The price of one frame. Defaults to 0.0005. With `null`, the default price is charged, but no
   * route reports a price.
   */
  readonly pricePerFrameUsd?: number | null;
}

/** Options for an `Emulator`. */
export interface EmulatorOptions {
  /** The only API key to accept. By default, requests with any key or no key are accepted. */
  readonly apiKey?: string;
  /** The opening balance. Defaults to 100,000. */
  readonly balanceUsd?: number;
  /**
   * How long a rollout takes, or a function that returns this for each rollout. Defaults to 0. A
   * batch takes one slot, and a batch of 8 takes 1.25 times as long.
   */
  readonly latencyMs?: number | (() => number);
  /** How many rollouts run at once; more wait their turn. Unlimited by default. */
  readonly slots?: number;
  /** Requests past this many in one second are answered 429. Unlimited by default. */
  readonly requestsPerSecond?: number;
  /**
   * Acts as an older server, which has no `/v1/rollouts`, lists model names without prices, and
   * reports amounts only in cents.
   */
  readonly olderServer?: boolean;
  /** With `false`, idempotency keys are ignored. */
  readonly idempotency?: boolean;
  /** With `false`, the billing routes answer 503, like a deployment with no ledger. */
  readonly billing?: boolean;
  /** How long a signed URL works. Defaults to an hour. */
  readonly urlLifetimeMs?: number;
  /** The active model. */
  readonly model?: EmulatedModel;
  /** Faults to start with, or a function that picks one for each request. */
  readonly faults?: readonly Fault[] | ((request: SeenRequest) => Fault | undefined);
  /** A function to call instead of posting to a webhook. The emulator never sends a request. */
  readonly onWebhook?: (url: string, envelope: Record<string, unknown>) => void;
}

const ACTION = "create an emulator";

/** Throws an `InputValidationError` if an option is unknown or has a wrong value. */
export function checkEmulatorOptions(options: EmulatorOptions): void {
  checkOptions(ACTION, options, {
    apiKey: is.text,
    balanceUsd: is.nonNegative,
    latencyMs: {
      expected: "a number of 0 or more, or a function",
      accepts: (value) => is.nonNegative.accepts(value) || is.callable.accepts(value),
    },
    slots: is.positiveInteger,
    requestsPerSecond: is.positiveInteger,
    olderServer: is.boolean,
    idempotency: is.boolean,
    billing: is.boolean,
    urlLifetimeMs: is.nonNegative,
    model: is.object,
    faults: {
      expected: "an array or a function",
      accepts: (value) => Array.isArray(value) || is.callable.accepts(value),
    },
    onWebhook: is.callable,
  });
  checkOptions(ACTION, options.model ?? {}, {
    slug: is.text,
    embodiment: is.text,
    actionDim: is.positiveInteger,
    chunkSize: is.positiveInteger,
    resolution: {
      expected: "an even height and width",
      accepts: (size) =>
        Array.isArray(size) && size.length === 2 && size.every((n) => n > 0 && n % 2 === 0),
    },
    pricePerFrameUsd: {
      expected: "a number above 0, or null",
      accepts: (price) => price === null || is.positive.accepts(price),
    },
  });
}

/** Fills in the model's defaults. */
export function resolveModel(model: EmulatedModel = {}): Required<EmulatedModel> {
  const {
    slug = "dreamdojo-2b-gr1",
    embodiment = "gr1",
    actionDim = 384,
    chunkSize = 12,
    resolution = [480, 640],
    pricePerFrameUsd = 0.0005,
  } = model;
  return { slug, embodiment, actionDim, chunkSize, resolution, pricePerFrameUsd };
}
