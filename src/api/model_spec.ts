import * as z from "zod/mini";
import {
  fields,
  flag,
  maybeNumber,
  maybeText,
  number,
  or,
  orEmpty,
  resolution,
  type Schema,
  text,
} from "./schema.ts";

/** Who made a model. */
export interface UpstreamProvider {
  /** A stable identifier. */
  readonly key: string;
  /** The full name. */
  readonly name: string;
  /** A short form of the name. */
  readonly shortName: string;
  /** The URL of the maker's logo. */
  readonly logoUrl: string;
  /** The maker's site. */
  readonly homepage: string;
  /** The maker's name on the Hugging Face Hub. */
  readonly huggingfaceOrg: string;
}

/** A model's architecture, and the inputs that it accepts. */
export interface ModelArch {
  /** The size of the model, such as `2B`. */
  readonly modelSize: string;
  /** The robot that it was trained on. */
  readonly embodiment: string;
  /** The number of columns in a row of actions. */
  readonly actionDim: number;
  /** The number of actions must be a multiple of this. */
  readonly chunkSize: number;
  /** Height and width of its frames. */
  readonly resolution: readonly [height: number, width: number];
  /** The number of diffusion steps when `numSteps` is not set. */
  readonly defaultNumSteps: number;
  /** The guidance when `guidance` is not set. */
  readonly defaultGuidance: number;
  /** The name of the program that runs the model on the server. */
  readonly runner: string;
  /** The kind of output, which is `video` unless the catalog says otherwise. */
  readonly outputKind: string;
  /** The name of the model's encoder. */
  readonly encoderName: string | null;
  /** The number of frames in each latent step. */
  readonly temporalCompression: number | null;
  /** The repository of its checkpoint. */
  readonly ckptRepo: string | null;
  /** The model that it was tuned from. */
  readonly baseModel: string | null;
  /** The name of the model's video tokenizer. */
  readonly tokenizer: string | null;
}

/** The vendor's measurements of a model. Each delta is against the baseline. */
export interface Benchmark {
  /** The engine version that was measured. */
  readonly version: string;
  /** The id of the measuring run. */
  readonly runId: string;
  /** The name of the baseline. */
  readonly vsBaseline: string;
  /** How many times faster the engine is than the baseline. */
  readonly speedupX: number;
  /** The wall time of the benchmark, in seconds. */
  readonly benchWallS: number;
  /** The engine's time for a rollout. */
  readonly engineWallMs: number;
  /** Peak signal-to-noise ratio. */
  readonly psnrDb: number;
  /** The change in PSNR. */
  readonly psnrDeltaDb: number;
  /** Structural similarity. */
  readonly ssim: number;
  /** The change in SSIM. */
  readonly ssimDelta: number;
  /** Perceptual distance. */
  readonly lpips: number;
  /** The change in LPIPS. */
  readonly lpipsDelta: number;
  /** The price of one rollout. */
  readonly costPerRolloutUsd: number;
  /** How many rollouts were measured. */
  readonly rollouts: number;
  /** The vendor's remarks. */
  readonly notes: string;
}

/** A model's entry in the catalog. A field that the server omits is `""`, 0, `false` or `null`. */
export interface ModelSpec {
  /** The name that requests use. */
  readonly slug: string;
  /** The name to display. */
  readonly name: string;
  /** The company that serves the model. */
  readonly provider: string;
  /** The maker of the model. */
  readonly upstreamProvider: UpstreamProvider;
  /** The category of the model. */
  readonly category: string;
  /** A description in one line. */
  readonly summary: string;
  /** A longer description. */
  readonly description: string;
  /** What the model is meant for. */
  readonly intendedUse: string;
  /** The data that the model was trained on. */
  readonly trainingData: string;
  /** The model's licence. */
  readonly license: string;
  /** Related URLs, by name. */
  readonly links: Readonly<Record<string, string>>;
  /** The price of each billed frame. */
  readonly pricePerFrameUsd: number;
  /** Whether this server runs it. */
  readonly active: boolean;
  /** Whether the vendor features it. */
  readonly isFlagship: boolean;
  /** Whether the vendor has measured it. */
  readonly isBenchmarked: boolean;
  /** The model's architecture, and the inputs that it accepts. */
  readonly arch: ModelArch;
  /** The vendor's measurements. */
  readonly benchmark: Benchmark | null;
}

const upstreamProvider = fields({
  key: text,
  name: text,
  shortName: text,
  logoUrl: text,
  homepage: text,
  huggingfaceOrg: text,
});

const arch = fields({
  modelSize: text,
  embodiment: text,
  actionDim: number,
  chunkSize: number,
  resolution,
  defaultNumSteps: number,
  defaultGuidance: number,
  runner: text,
  outputKind: or(z.string(), "video"),
  encoderName: maybeText,
  temporalCompression: maybeNumber,
  ckptRepo: maybeText,
  baseModel: maybeText,
  tokenizer: maybeText,
});

const benchmark = fields({
  version: text,
  runId: text,
  vsBaseline: text,
  speedupX: number,
  benchWallS: number,
  engineWallMs: number,
  psnrDb: number,
  psnrDeltaDb: number,
  ssim: number,
  ssimDelta: number,
  lpips: number,
  lpipsDelta: number,
  costPerRolloutUsd: number,
  rollouts: number,
  notes: text,
});

/** Parses a model's entry in the catalog. */
export const modelSpec: Schema<ModelSpec> = z.pipe(
  fields({
    slug: z.string(),
    name: text,
    provider: text,
    upstreamProvider: orEmpty(upstreamProvider),
    category: text,
    summary: text,
    description: text,
    intendedUse: text,
    trainingData: text,
    license: text,
    links: orEmpty(z.record(z.string(), text)),
    pricePerFrameUsd: number,
    active: flag,
    isFlagship: flag,
    isBenchmarked: flag,
    spec: orEmpty(arch),
    benchmark: or(benchmark, null),
  }),
  z.transform(({ spec, ...rest }) => ({ ...rest, arch: spec })),
);
