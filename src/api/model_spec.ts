import * as z from "zod/mini";
import {
  anyObject,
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
  /** The name for tight places. */
  readonly shortName: string;
  /** Where the logo is. */
  readonly logoUrl: string;
  /** The maker's site. */
  readonly homepage: string;
  /** The maker's name on the Hugging Face Hub. */
  readonly huggingfaceOrg: string;
}

/** How a model is built, and what it takes. */
export interface ModelArch {
  /** Such as `2B`. */
  readonly modelSize: string;
  /** The robot that it was trained on. */
  readonly embodiment: string;
  /** The columns in a row of actions. */
  readonly actionDim: number;
  /** The number of actions must be a multiple of this. */
  readonly chunkSize: number;
  /** Height and width of its frames. */
  readonly resolution: readonly [height: number, width: number];
  /** The diffusion steps when `numSteps` is not set. */
  readonly defaultNumSteps: number;
  /** The guidance when `guidance` is not set. */
  readonly defaultGuidance: number;
  /** The server's runner for it. */
  readonly runner: string;
  /** What it makes: `video` unless the catalog says otherwise. */
  readonly outputKind: string;
  /** Its encoder. */
  readonly encoderName: string | null;
  /** Frames per latent step. */
  readonly temporalCompression: number | null;
  /** The repository of its checkpoint. */
  readonly ckptRepo: string | null;
  /** The model that it was tuned from. */
  readonly baseModel: string | null;
  /** Its video tokenizer. */
  readonly tokenizer: string | null;
}

/** The vendor's measurements of a model. Each delta is against the baseline. */
export interface Benchmark {
  /** The engine version that was measured. */
  readonly version: string;
  /** The id of the measuring run. */
  readonly runId: string;
  /** The baseline. */
  readonly vsBaseline: string;
  /** How many times faster than the baseline. */
  readonly speedupX: number;
  /** The benchmark's wall time. */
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

/** A model's entry in the catalog. What the server leaves out is `""`, 0, `false` or `null`. */
export interface ModelSpec {
  /** The name that requests use. */
  readonly slug: string;
  /** The name for people. */
  readonly name: string;
  /** Who serves it. */
  readonly provider: string;
  /** Who made it. */
  readonly upstreamProvider: UpstreamProvider;
  /** Its kind. */
  readonly category: string;
  /** A line about it. */
  readonly summary: string;
  /** A paragraph about it. */
  readonly description: string;
  /** What it is meant for. */
  readonly intendedUse: string;
  /** What it was trained on. */
  readonly trainingData: string;
  /** Its licence. */
  readonly license: string;
  /** URLs by name. */
  readonly links: Readonly<Record<string, string>>;
  /** The price of each billed frame. */
  readonly pricePerFrameUsd: number;
  /** Whether this server runs it. */
  readonly active: boolean;
  /** Whether the vendor features it. */
  readonly isFlagship: boolean;
  /** Whether the vendor has measured it. */
  readonly isBenchmarked: boolean;
  /** How it is built, and what it takes. */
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

const links = z.pipe(
  orEmpty(anyObject),
  z.transform((urls) =>
    Object.fromEntries(Object.entries(urls).map(([name, url]) => [name, z.parse(text, url)]))
  ),
);

/** A model on the wire. */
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
    links,
    pricePerFrameUsd: number,
    active: flag,
    isFlagship: flag,
    isBenchmarked: flag,
    spec: orEmpty(arch),
    benchmark: or(benchmark, null),
  }),
  z.transform(({ spec, ...rest }) => ({ ...rest, arch: spec })),
);
