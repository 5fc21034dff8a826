import { checkOptions, is } from "../../src/base/arguments.ts";
import type { Fault, SeenRequest } from "./faults.ts";

/** The active model. A small one makes tests quick. */
export interface EmulatedModel {
  /** Defaults to `dreamdojo-2b-gr1`. */
  readonly slug?: string;
  /** Defaults to `gr1`. */
  readonly embodiment?: string;
  /** Defaults to 384. */
  readonly actionDim?: number;
  /** Defaults to 12. */
  readonly chunkSize?: number;
  /** Height and width, both even. Defaults to `[480, 640]`. */
  readonly resolution?: readonly [height: number, width: number];
  /** Defaults to 0.0005. With `null`, that is charged and no route tells it. */
  readonly pricePerFrameUsd?: number | null;
}

/** Options for an `Emulator`. */
export interface EmulatorOptions {
  /** The only key to accept. By default any key will do, and so will none. */
  readonly apiKey?: string;
  /** The opening balance. Defaults to 100,000. */
  readonly balanceUsd?: number;
  /** How long a rollout holds its slot, or a function that says so for each. Defaults to 0. */
  readonly latencyMs?: number | (() => number);
  /** How many rollouts run at once; more wait their turn. Unlimited by default. */
  readonly slots?: number;
  /** Requests past this many in one second are answered 429. Unlimited by default. */
  readonly requestsPerSecond?: number;
  /** Has no `/v1/rollouts`, lists bare slugs, and counts in cents only. */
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
  /** Called in place of posting to a webhook: the emulator contacts nobody. */
  readonly onWebhook?: (url: string, envelope: Record<string, unknown>) => void;
}

const ACTION = "create an emulator";

/** Throws an `InputValidationError` for options that make no sense. */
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
