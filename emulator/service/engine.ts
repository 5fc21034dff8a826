import { sleep } from "../../src/base/abort.ts";
import { sha256 } from "../../src/base/bytes.ts";
import { decodeImage } from "../../src/media/image.ts";
import { Semaphore } from "../../src/base/sync.ts";
import type { Actions, Settings } from "./form.ts";
import { Account } from "./ledger.ts";
import { type EmulatedModel, type EmulatorOptions, resolveModel } from "./options.ts";
import { invalid, Refusal } from "./refusal.ts";
import { keyFrame, movedFrame } from "../video/h264.ts";
import { movesFor } from "../video/motion.ts";
import { muxMp4 } from "../video/mp4.ts";

/** What the routes know of each request. */
export interface RequestEnv {
  Bindings: {
    requestId: string;
    /** The engine is to fail once the debit is taken. */
    engineFails: boolean;
  };
}

/** One video to make. */
export interface Job extends Settings {
  readonly frame: Uint8Array;
  readonly actions: Actions;
}

/** The account that pays for everything. */
export const CUSTOMER_ID = "cus_emulator";

/** The state that all routes share: the model, the money and the slots. */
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

  /** The price of some frames, in mils. */
  price(frames: number): number {
    return Math.round(frames * (this.model.pricePerFrameUsd ?? 0.0005) * 10_000);
  }

  /** An amount under the wire's names. Older servers count in cents only. */
  amount(name: string, mils: number): Record<string, number> {
    const cents = { [`${name}_cents`]: Math.sign(mils) * Math.round(Math.abs(mils) / 100) };
    return this.options.olderServer ? cents : { [`${name}_mils`]: mils, ...cents };
  }

  /** The 402 for a price. */
  shortOf(mils: number): Refusal {
    const amounts = {
      ...this.amount("balance", this.account.balanceMils),
      ...this.amount("requested", mils),
    };
    return new Refusal(402, { error: "insufficient_credits", ...amounts });
  }

  /** Takes the price of some frames, or answers 402. Gives the price. */
  charge(requestId: string, frames: number): number {
    const mils = this.price(frames);
    if (!this.account.debit(requestId, mils, `${this.model.slug}, ${frames} frames`)) {
      throw this.shortOf(mils);
    }
    return mils;
  }

  /** Runs paid work in a slot, and refunds it if it fails. Gives the time that it took. */
  async run<T>(
    { requestId, engineFails }: RequestEnv["Bindings"],
    work: () => Promise<T>,
  ): Promise<[T, number]> {
    const leave = await this.#slots.acquire();
    this.peakRunning = Math.max(this.peakRunning, ++this.running);
    const started = Date.now();
    try {
      const { latencyMs = 0 } = this.options;
      const waitMs = typeof latencyMs === "number" ? latencyMs : latencyMs();
      const [result] = await Promise.all([work(), waitMs > 0 && sleep(waitMs)]);
      if (engineFails) throw new Refusal(500, "The engine failed");
      return [result, Math.max(1, Date.now() - started)];
    } catch (error) {
      this.account.refund(requestId);
      throw error;
    } finally {
      this.running--;
      leave();
    }
  }

  /** Makes the video for a job. The same job always gives the same bytes, and no other does. */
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
      Promise.reject(invalid("frame", error.message))
    );
    this.#lastKeyFrame = { digest, bytes: keyFrame(picture) };
    return this.#lastKeyFrame.bytes;
  }
}

/** A digest of all that a video depends on. */
export async function fingerprint(
  { frame, actions, seed, numSteps, guidance }: Job,
): Promise<string> {
  return sha256(
    JSON.stringify([await sha256(frame), await sha256(actions.bytes), seed, numSteps, guidance]),
  );
}

/** The frames of a job's video, which is what is billed. */
export function framesOf({ actions }: Pick<Job, "actions">): number {
  return actions.shape[0] + 1;
}

/** The headers that come with a paid reply. */
export function receiptHeaders(mils: number, wallMs: number): Record<string, string> {
  return {
    "X-DreamEngine-Engine-Wall-Ms": String(wallMs),
    "X-DreamEngine-Estimated-Charge-USD": String(mils / 10_000),
    "X-DreamEngine-Customer-Id": CUSTOMER_ID,
  };
}
