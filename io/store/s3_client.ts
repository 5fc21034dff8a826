import type { S3Client, S3ClientConfig } from "@aws-sdk/client-s3";
import { is } from "../../src/base/arguments.ts";
import { env, isWorkers } from "../../src/base/host.ts";
import { unpaste } from "../../src/base/text.ts";

/** An `S3Client`, from whichever copy of the AWS SDK the caller has. */
export interface S3ClientLike {
  /** Sends a command. */
  send(command: never, options?: never): unknown;
}

/** How to reach a bucket. */
export interface S3Options {
  /** A client of your own. Its settings are not changed. */
  readonly client?: S3ClientLike;
  /**
   * The `S3ClientConfig` for a new client, such as `{ endpoint, region, credentials }`. Missing
   * settings come from the usual `AWS_*` variables, files and roles. Workers have none of those.
   */
  readonly config?: object;
  /** How long one request may take, body included. Defaults to 120,000. */
  readonly timeoutMs?: number;
}

/** The rules for {@linkcode S3Options}. */
export const S3_RULES = {
  client: is.withMethods("an S3Client", "send"),
  config: is.object,
  timeoutMs: is.positive,
} as const;

/** The AWS SDK and a client made with it. */
export interface S3Connection {
  readonly sdk: typeof import("@aws-sdk/client-s3");
  readonly client: S3Client;
}

/** Sends one command to S3. It may be called again if it fails. */
export type S3Request<T> = (
  connection: S3Connection,
  options: { abortSignal: AbortSignal },
) => Promise<T>;

// Many other stores refuse the checksums that the SDK adds. On AWS, Object Lock requires them.
const NO_CHECKSUMS = {
  requestChecksumCalculation: "WHEN_REQUIRED",
  responseChecksumValidation: "WHEN_REQUIRED",
} as const;

/** Loads the AWS SDK, and sets up a client that also suits MinIO and R2. */
export async function connectToS3(options: S3Options): Promise<S3Connection> {
  // The SDK's build for Workers parses every XML reply with `DOMParser`, which Workers lack.
  if (isWorkers() && !("DOMParser" in globalThis)) {
    const { DOMParser, Node } = await import("@xmldom/xmldom");
    Object.assign(globalThis, { DOMParser, Node });
  }
  const sdk = await import("@aws-sdk/client-s3");
  if (options.client) return { sdk, client: options.client as S3Client };

  const given: S3ClientConfig = options.config ?? {};
  const endpoint = given.endpoint ?? unpaste(env("AWS_ENDPOINT_URL_S3")) ??
    unpaste(env("AWS_ENDPOINT_URL"));
  const config: S3ClientConfig = {
    forcePathStyle: endpoint !== undefined,
    followRegionRedirects: endpoint === undefined,
    ...given,
  };
  try {
    await new sdk.S3Client(config).config.region();
  } catch {
    // The SDK has no default region. R2 treats us-east-1 as "auto", and AWS redirects from it.
    config.region ??= unpaste(env("AWS_DEFAULT_REGION")) ?? "us-east-1";
  }
  const client = new sdk.S3Client(config);
  if (await isOnAws(client)) return { sdk, client };
  return { sdk, client: new sdk.S3Client({ ...NO_CHECKSUMS, ...config }) };
}

/**
 * Whether a client talks to AWS. Its endpoint may come from the options, a variable or a profile.
 */
async function isOnAws({ config }: S3Client): Promise<boolean> {
  const configured = await config.serviceConfiguredEndpoint?.();
  const hostname = (await config.endpoint?.())?.hostname ??
    (configured && new URL(configured).hostname);
  return !hostname || /\.amazonaws\.com(\.cn)?$/.test(hostname);
}
