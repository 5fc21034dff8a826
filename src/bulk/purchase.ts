import { downloadVideo, VideoGoneError } from "../api/collect.ts";
import type { Envelope } from "../api/envelope.ts";
import { placeOrder } from "../api/order.ts";
import { sha256 } from "../base/bytes.ts";
import { DreamError } from "../base/errors.ts";
import { toUsd } from "../base/money.ts";
import type { Meter, Outcome } from "../http/request.ts";
import { inspectMp4 } from "../media/mp4.ts";
import type { Column } from "../rows/columns.ts";
import type { RolloutRecord } from "../rows/sink.ts";
import type { RowToBuy } from "./check_row.ts";
import type { Position } from "./engine_queue.ts";
import type { RunContext } from "./run_context.ts";

// A rollout that is this old when we ask for it was surely replayed, even if the clocks differ.
const SURELY_REPLAYED_MS = 10 * 60_000;
const MAX_GENERATION = 16;

/** Buys one row under the run's cap, and downloads its video. */
export class Purchase {
  readonly #row: RowToBuy;
  readonly #run: RunContext;
  #attempts = 0;
  #priceMils = 0;
  #mayBePaid = false;

  constructor(row: RowToBuy, run: RunContext) {
    this.#row = row;
    this.#run = run;
  }

  /**
   * Resolves to the row's record. If the server has lost the video, the row's key would only replay
   * that loss. So the row is bought under its next key, which is called its next generation.
   */
  async make(position: Position): Promise<RolloutRecord> {
    const { transport, control, tally } = this.#run;
    const { signal, waitSignal } = control;
    try {
      for (let generation = 0;; generation++) {
        const key = await idempotencyKey(this.#row, generation);
        const envelope = await position.send(() => this.#order(key));
        try {
          const mp4Bytes = await downloadVideo(transport, envelope, { signal, waitSignal });
          return { ...toRecord(this.#row, envelope, mp4Bytes), attempts: this.#attempts };
        } catch (error) {
          if (!(error instanceof VideoGoneError && mayBuyAgain(envelope, generation))) throw error;
        }
      }
    } catch (error) {
      if (error instanceof DreamError) error.attempts = this.#attempts;
      if (this.#mayBePaid && control.isInterruption(error)) {
        tally.dropped.add(toUsd(this.#priceMils));
      }
      throw error;
    }
  }

  async #order(idempotencyKey: string): Promise<Envelope> {
    const { transport, budget, tally, control: { signal, waitSignal, buyingSignal } } = this.#run;
    buyingSignal.throwIfAborted();
    const meter: Meter = { buyingSignal, reserve: (signal) => this.#reserve(signal) };
    const options = { idempotencyKey, meter, signal, waitSignal };
    const envelope = await tally.track(placeOrder(transport, this.#row.order, options));
    const costUsd = envelope.costUsd ?? toUsd(this.#priceMils);
    budget.correct(this.#priceMils, costUsd, this.#row.billedFrames);
    return { ...envelope, costUsd };
  }

  async #reserve(signal: AbortSignal | undefined): Promise<(outcome: Outcome) => void> {
    const { budget } = this.#run;
    this.#priceMils = budget.price(this.#row.billedFrames);
    const settle = await budget.reserve(this.#priceMils, signal);
    this.#attempts++;
    return (outcome) => {
      this.#mayBePaid ||= outcome !== "refused";
      settle(outcome);
    };
  }
}

/**
 * The idempotency key under which a row is bought. Every run on every machine derives the same one,
 * so this formula must never change: a new one would buy every unsaved row again.
 */
async function idempotencyKey({ rowId, digest }: RowToBuy, generation: number): Promise<string> {
  const hex = await sha256(JSON.stringify([rowId, digest, generation]));
  // The key has the shape of a version 4 UUID, in case the server checks that.
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-4$3-8$4-$5");
}

/**
 * A server that loses even its new videos must not be paid again and again. So the row goes past
 * its second key only while the replies are replays from earlier runs, which cost nothing.
 */
function mayBuyAgain({ created }: Envelope, generation: number): boolean {
  const isOld = created > 0 && Date.now() - created * 1000 > SURELY_REPLAYED_MS;
  return generation === 0 || (isOld && generation < MAX_GENERATION);
}

function toRecord(row: RowToBuy, envelope: Envelope, mp4Bytes: Uint8Array): RolloutRecord {
  const { rowId, order, overwrite } = row;
  const video = inspectMp4(mp4Bytes);
  const outcome: Partial<Record<Column, unknown>> = {
    request_id: envelope.requestId,
    engine_wall_ms: envelope.engineWallMs,
    estimated_charge_usd: envelope.costUsd,
    status: envelope.statusCode,
    frame_count: video?.frameCount ?? (envelope.frameCount || null),
  };
  const madeFrom: Partial<Record<Column, unknown>> = {
    spec: order.model,
    seed: order.seed,
    num_steps: order.numSteps ?? null,
    guidance: order.guidance ?? null,
    input_digest: row.digest,
    input_stamp: row.stamp,
    emulated: video?.emulated ?? false,
  };
  const metadata = { ...row.metadata, ...outcome, ...madeFrom };
  return { rowId, mp4Bytes, metadata, madeFrom, ...overwrite && { overwrite } };
}
