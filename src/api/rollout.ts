import { checkArgument, checkOptions, is } from "../base/arguments.ts";
import { saveFile } from "../base/files.ts";
import { requireDisk } from "../base/host.ts";
import type { CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { decodeVideo } from "../media/ffmpeg.ts";
import type { RgbFrame } from "../media/pixels.ts";
import { streamFrom } from "../base/streams.ts";
import { CALL_RULES, checkCallOptions } from "./call.ts";
import { awaitVideo, downloadVideo, type WaitOptions } from "./collect.ts";
import { type Envelope, getEnvelope, type RolloutInfo } from "./envelope.ts";

/** A predicted video. It is downloaded on first use and then kept. Downloads are free. */
export interface Rollout extends RolloutInfo {
  /** Whether the video is ready. Only a rollout in async mode may not be. */
  readonly done: boolean;
  /** The signed URL, which is a secret: printing, spreading and `toJSON()` leave it out. */
  readonly videoUrl: string | null;
  /** Downloads the mp4. It waits for an async rollout, retries, and replaces an expired URL. */
  bytes(options?: CallOptions): Promise<Uint8Array<ArrayBuffer>>;
  /** Streams the mp4. The stream starts once the file is known to be whole. */
  stream(options?: CallOptions): ReadableStream<Uint8Array<ArrayBuffer>>;
  /** Writes the mp4, whole or not at all, and resolves to its absolute path. */
  save(path: string | URL, options?: CallOptions): Promise<string>;
  /** Streams the frames. They are decoded by the `ffmpeg` on the path or at `FFMPEG_PATH`. */
  video(options?: CallOptions): ReadableStream<RgbFrame>;
  /** Polls until the video is ready, and resolves to the finished rollout. */
  wait(options?: WaitOptions): Promise<Rollout>;
  /** Returns every field except the signed URL. */
  toJSON(): RolloutInfo;
}

/** Rollouts that were bought earlier. */
export interface Rollouts {
  /** Fetches the current state of a rollout, with a new signed URL. */
  get(id: string, options?: CallOptions): Promise<Rollout>;
  /** Fetches a rollout, and polls until its video is ready. */
  wait(id: string, options?: WaitOptions): Promise<Rollout>;
}

/** Values for the fields of a rollout that the server may omit. */
export type RolloutDefaults = Partial<Pick<RolloutInfo, "model" | "seed" | "costUsd">>;

const WAIT_RULES = { ...CALL_RULES, pollIntervalMs: is.positive };

/** Makes a {@linkcode Rollout} from the engine's reply. */
export function createRollout(
  transport: Transport,
  envelope: Envelope,
  defaults: RolloutDefaults = {},
): Rollout {
  const { video: included, videoUrl, statusCode: _, ...reported } = envelope;
  const info: RolloutInfo = {
    ...reported,
    model: reported.model || (defaults.model ?? ""),
    seed: reported.seed ?? defaults.seed ?? 0,
    costUsd: reported.costUsd ?? defaults.costUsd ?? 0,
  };
  let video = included;

  async function bytes(options: CallOptions = {}): Promise<Uint8Array<ArrayBuffer>> {
    checkCallOptions("download the video", options);
    return video ??= await downloadVideo(transport, envelope, options);
  }

  const methods: Omit<Rollout, keyof RolloutInfo | "done" | "videoUrl"> = {
    bytes,
    stream: (options = {}) =>
      streamFrom(async function* (signal) {
        // The bytes are copied, because a reader may transfer the buffer and leave ours empty.
        yield (await bytes({ ...options, signal })).slice();
      }, options),
    async save(path, options): Promise<string> {
      checkArgument("save the video", "path", path, is.path);
      requireDisk("save the video");
      return await saveFile(path, await bytes(options));
    },
    video: (options = {}) =>
      streamFrom(async function* (signal) {
        yield* decodeVideo(await bytes({ ...options, signal }), signal);
      }, options),
    async wait(options = {}): Promise<Rollout> {
      checkOptions("wait for the rollout", options, WAIT_RULES);
      const finished = await awaitVideo(transport, { ...envelope, video }, options);
      return createRollout(transport, finished, info);
    },
    toJSON: () => ({ ...info }),
  };
  // The methods and the signed URL go on the prototype, so that printing and spreading omit them.
  const hidden = Object.defineProperty(methods, "videoUrl", { get: () => videoUrl });
  return Object.assign(Object.create(hidden), info, { done: Boolean(video ?? videoUrl) });
}

/** Makes `client.rollouts`. */
export function createRollouts(transport: Transport): Rollouts {
  async function get(id: string, options: CallOptions = {}): Promise<Rollout> {
    checkArgument("get the rollout", "id", id, is.text);
    checkCallOptions("get the rollout", options);
    const envelope = await getEnvelope(transport, id, options);
    return createRollout(transport, { ...envelope, id: envelope.id || id });
  }
  async function wait(id: string, options: WaitOptions = {}): Promise<Rollout> {
    checkOptions("wait for the rollout", options, WAIT_RULES);
    const rollout = await get(id, { signal: options.signal, timeoutMs: options.timeoutMs });
    return await rollout.wait(options);
  }
  return { get, wait };
}
