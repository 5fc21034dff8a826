import {
  type DownloadOptions,
  downloadVideo,
  findRollout,
  VideoGoneError,
} from "../api/collect.ts";
import type { Envelope } from "../api/envelope.ts";
import { placeOrder } from "../api/order.ts";
import { DreamError } from "../base/errors.ts";
import { toUsd } from "../base/money.ts";
import { describe } from "../base/text.ts";
import { aboutRow } from "../rows/row_error.ts";
import type { RolloutRecord } from "../rows/sink.ts";
import type { Receipt } from "../rows/spending.ts";
import type { Batcher } from "./batcher.ts";
import type { RowToBuy } from "./check_row.ts";
import type { Position } from "./engine_queue.ts";
import { idempotencyKey } from "./idempotency_key.ts";
import type { LostVideos } from "./lost_videos.ts";
import { type MeteredRun, PaidAttempts } from "./paid_attempts.ts";
import { toRecord } from "./record.ts";
import type { Saver } from "./saver.ts";

// A rollout that is this old when we ask for it was surely replayed, even if the clocks differ.
const SURELY_REPLAYED_MS = 10 * 60_000;
const MAX_GENERATION = 16;

/** The parts of a run that a purchase uses. */
export interface PurchaseContext extends MeteredRun {
  readonly batcher: Batcher | undefined;
  readonly saver: Saver;
  readonly lostVideos: LostVideos;
}

/** Buys one row under the run's cap, notes its receipt, and downloads its video. */
export class Purchase {
  readonly #row: RowToBuy;
  readonly #run: PurchaseContext;
  readonly #attempts: PaidAttempts;
  #hasWarned = false;
  /** Ends this row's turn among the rows whose videos are gone, if it has taken one. */
  #endTurn: (() => void) | undefined;

  constructor(row: RowToBuy, run: PurchaseContext) {
    this.#row = row;
    this.#run = run;
    this.#attempts = new PaidAttempts(row.billedFrames, run);
  }

  /** Resolves to the row's record. */
  async make(position: Position): Promise<RolloutRecord> {
    const { budget, control, saver } = this.#run;
    const { rowId, digest, billedFrames } = this.#row;
    const receipt = saver.receiptsOf(rowId).find((each) => each.digest === digest);
    try {
      const fromBatch = receipt ? undefined : await this.#buyInBatch(position);
      const record = fromBatch ?? await this.#buyAlone(position, receipt);
      return { ...record, attempts: this.#attempts.count };
    } catch (error) {
      if (error instanceof DreamError) error.attempts = this.#attempts.count;
      if (this.#attempts.mayBePaid && control.isInterruption(error)) {
        saver.drop(rowId, toUsd(budget.price(billedFrames)));
      }
      throw error;
    } finally {
      this.#endTurn?.();
    }
  }

  /** Resolves to the row's record, if the run has batches and one of them brought the video. */
  async #buyInBatch(position: Position): Promise<RolloutRecord | undefined> {
    const share = await this.#run.batcher?.buy(this.#row, position);
    if (!share) return undefined;
    const { count, mayBePaid, envelope } = share;
    Object.assign(this.#attempts, { count, mayBePaid });
    return envelope?.video && toRecord(this.#row, envelope, envelope.video);
  }

  /**
   * Gets the video of the row's receipt, or else of a new order. If the server has lost the video,
   * the row's key would only replay that loss. So the row is bought under its next key, which is
   * called its next generation.
   */
  async #buyAlone(position: Position, receipt: Receipt | undefined): Promise<RolloutRecord> {
    const first = receipt ? receipt.generation + Number(receipt.isLost ?? false) : 0;
    for (let generation = first;; generation++) {
      const key = await idempotencyKey(this.#row, generation);
      const envelope = await position.send(async () =>
        (generation === receipt?.generation && await this.#find(receipt)) || await this.#order(key)
      );
      if (envelope.id !== receipt?.rolloutId) await this.#noteReceipt(envelope, { generation });
      try {
        return toRecord(this.#row, envelope, await this.#download(envelope));
      } catch (error) {
        if (!(error instanceof VideoGoneError) || error.isTransient) throw error;
        if (!mayBuyAgain(envelope, generation)) {
          this.#run.lostVideos.isHostAway = true;
          throw error;
        }
        this.#warnOfLoss(envelope.id);
        await this.#noteReceipt(envelope, { generation, isLost: true });
      }
    }
  }

  get #requestOptions(): DownloadOptions {
    const { signal, waitSignal } = this.#run.control;
    return { signal, waitSignal, waitsOutOutages: true };
  }

  /** Fetches the rollout of a receipt, or resolves to `undefined` if the server has none. */
  async #find({ rolloutId, requestId, costUsd }: Receipt): Promise<Envelope | undefined> {
    const { transport, outages, control: { signal } } = this.#run;
    const find = (): Promise<Envelope | undefined> =>
      findRollout(transport, rolloutId, this.#requestOptions);
    const envelope = await outages.waitOut("engine", find, signal);
    if (!envelope) this.#warnOfLoss(rolloutId);
    return envelope && { ...envelope, requestId, costUsd };
  }

  async #order(idempotencyKey: string): Promise<Envelope> {
    const { transport, tally, control: { buyingSignal } } = this.#run;
    buyingSignal.throwIfAborted();
    const meter = this.#attempts.createMeter();
    const options = { ...this.#requestOptions, idempotencyKey, meter };
    const envelope = await tally.track(placeOrder(transport, this.#row.order, options));
    return { ...envelope, costUsd: this.#attempts.noteCharge(envelope.costUsd) };
  }

  async #noteReceipt(
    envelope: Envelope,
    state: Pick<Receipt, "generation" | "isLost">,
  ): Promise<void> {
    const { rowId, digest } = this.#row;
    const { id: rolloutId, requestId, costUsd, video } = envelope;
    // A video that came in the reply cannot be fetched again.
    if (video || !rolloutId) return;
    const receipt = { rowId, digest, rolloutId, requestId, costUsd: costUsd ?? 0, ...state };
    await this.#run.saver.noteReceipt(receipt);
  }

  /** Downloads a video. If it is gone, this rejects only once the row has its turn to be bought. */
  async #download(envelope: Envelope): Promise<Uint8Array> {
    const { lostVideos, outages, control: { signal } } = this.#run;
    try {
      return await outages.waitOut("video host", () => this.#downloadOnce(envelope), signal);
    } catch (error) {
      if (!(error instanceof VideoGoneError) || error.isTransient || this.#endTurn) throw error;
      const mustWait = lostVideos.isTurnTaken;
      this.#endTurn = await lostVideos.takeTurn();
      if (!mustWait) throw error;
      // Meanwhile the host may have come back, or have turned out to be away.
      return await this.#download(envelope);
    }
  }

  async #downloadOnce(envelope: Envelope): Promise<Uint8Array> {
    const { transport, lostVideos } = this.#run;
    try {
      const video = await downloadVideo(transport, envelope, this.#requestOptions);
      lostVideos.isHostAway = false;
      return video;
    } catch (error) {
      if (error instanceof VideoGoneError) error.isTransient = lostVideos.isHostAway;
      throw error;
    }
  }

  #warnOfLoss(rolloutId: string): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    const loss = `The server no longer has its paid video, ${describe(rolloutId)}`;
    this.#run.tally.warn(aboutRow(this.#row.rowId, `${loss}, so the row is ordered again`));
  }
}

/**
 * A server that loses even its new videos must not be paid again and again. So the row goes past
 * its second key only while the replies are replays from earlier runs, which cost nothing.
 */
function mayBuyAgain({ created }: Envelope, generation: number): boolean {
  const isOld = created > 0 && Date.now() - created * 1000 > SURELY_REPLAYED_MS;
  return generation === 0 || (isOld && generation < MAX_GENERATION);
}
