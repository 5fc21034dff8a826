import { sleep } from "../../src/base/abort.ts";
import { sha256 } from "../../src/base/bytes.ts";
import { decodeImage } from "../../src/media/image.ts";
import { Semaphore } from "../../src/base/sync.ts";
import type { Actions, Settings } from "./form.ts";
import { Account } from "./ledger.ts";
import { type EmulatedModel, type EmulatorOptions, resolveModel } from "./options.ts";
import { HttpError, invalidField } from "./http_error.ts";
import { keyFrame, movedFrame } from "../video/h264.ts";
import { movesFor } from "../video/motion.ts";
import { muxMp4 } from "../video/mp4.ts";

/** The values that the gateway passes to the routes with each request. */
export interface RequestEnv {
  Bindings: {
    requestId: string;
    /** Whether the engine must fail after the request has been charged. */
    engineFails: boolean;
  };
}

/** One video to make. */
export interface Job extends Settings {
  readonly frame: Uint8Array;
  readonly actions: Actions;
}

/** The id of the emulator's only customer. */
export const CUSTOMER_ID = "cus_emulator";

// The vendor says that a batch of 8 takes 1.25 times as long as one rollout.
const TIME_PER_EXTRA_ROLLOUT = 0.25 / 7;

/** The state that all routes share: the model, the account and the running rollouts. */
export class Engine {
  readonly options: EmulatorOptions;
  readonly model: Required<EmulatedModel>;
  readonly account = new Account();
  readonly startedAt = Date.now();
  running = 0;
  peakRunning = 0;
  readonly #slots: Semaphore;
  #lastKeyFrame: { readonly digest: string; readonly bytes: Uint8Array } | undefined;

  constructor(options: EmulatorOptions) {
    this.options = options;
    this.model = resolveModel(options.model);
    this.#slots = new Semaphore(options.slots ?? Infinity);
    this.account.credit("evt_opening", Math.round((options.balanceUsd ?? 100_000) * 10_000));
  }

  /** Returns the price of a number of frames, in mils of $0.0001. */
  price(frames: number): number {
    return Math.round(frames * (this.model.pricePerFrameUsd ?? 0.0005) * 10_000);
  }

  /** Returns the JSON fields for an amount of money. Older servers report only cents. */
  amountFields(name: string, mils: number): Record<string, number> {
    const cents = { [`${name}_cents`]: Math.sign(mils) * Math.round(Math.abs(mils) / 100) };
    return this.options.olderServer ? cents : { [`${name}_mils`]: mils, ...cents };
  }

  /** Returns the 402 error for a price that the balance does not cover. */
  insufficientCreditsError(mils: number): HttpError {
    const amounts = {
      ...this.amountFields("balance", this.account.balanceMils),
      ...this.amountFields("requested", mils),
    };
    return new HttpError(402, { error: "insufficient_credits", ...amounts });
  }

  /**
   * Charges for a number of frames and returns the price. Throws a 402 if the balance is too low.
   */
  charge(requestId: string, frames: number): number {
    const mils = this.price(frames);
    if (!this.account.debit(requestId, mils, `${this.model.slug}, ${frames} frames`)) {
      throw this.insufficientCreditsError(mils);
    }
    return mils;
  }

  /**
   * Runs paid work when a slot is free, and refunds the charge if it fails. Resolves to the result
   * and the time taken in milliseconds.
   */
  async run<T>(
    { requestId, engineFails }: RequestEnv["Bindings"],
    work: () => Promise<T>,
    batchSize: number = 1,
  ): Promise<[T, number]> {
    const releaseSlot = await this.#slots.acquire();
    this.peakRunning = Math.max(this.peakRunning, ++this.running);
    const started = Date.now();
    try {
      const { latencyMs = 0 } = this.options;
      const rolloutMs = typeof latencyMs === "number" ? latencyMs : latencyMs();
      const waitMs = rolloutMs * (1 + (batchSize - 1) * TIME_PER_EXTRA_ROLLOUT);
      const [result] = await Promise.all([work(), waitMs > 0 && sleep(waitMs)]);
      if (engineFails) throw new HttpError(500, "The engine failed");
      return [result, Math.max(1, Date.now() - started)];
    } catch (error) {
      this.account.refund(requestId);
      throw error;
    } finally {
      this.running--;
      releaseSlot();
    }
  }

  /** Makes the video for a job. Equal jobs produce equal bytes, and different jobs never do. */
  async render(job: Job): Promise<Uint8Array<ArrayBuffer>> {
    const [height, width] = this.model.resolution;
    const size = { width, height };
    const moved = movesFor(job.actions).map((move, step) => movedFrame(size, step + 1, move));
    return muxMp4(size, [await this.#keyFrame(job.frame), ...moved], await fingerprint(job));
  }

  async #keyFrame(frame: Uint8Array): Promise<Uint8Array> {
    const digest = await sha256(frame);
    if (this.#lastKeyFrame?.digest === digest) return this.#lastKeyFrame.bytes;
    const picture = await decodeImage(frame).catch((error) =>
      Promise.reject(invalidField("frame", error.message))
    );
    this.#lastKeyFrame = { digest, bytes: keyFrame(picture) };
    return this.#lastKeyFrame.bytes;
  }
}

/** Returns a digest of all the inputs that a video depends on. */
export async function fingerprint(
  { frame, actions, seed, numSteps, guidance }: Job,
): Promise<string> {
  return sha256(
    JSON.stringify([await sha256(frame), await sha256(actions.bytes), seed, numSteps, guidance]),
  );
}

/** Returns the number of frames in a job's video. Every frame is billed. */
export function frameCountOf({ actions }: Pick<Job, "actions">): number {
  return actions.shape[0] + 1;
}

/** Returns the headers of a paid reply. */
export function receiptHeaders(mils: number, wallMs: number): Record<string, string> {
  return {
    "X-DreamEngine-Engine-Wall-Ms": String(wallMs),
    "X-DreamEngine-Estimated-Charge-USD": String(mils / 10_000),
    "X-DreamEngine-Customer-Id": CUSTOMER_ID,
  };
}
