import { type BatchReply, postBatch } from "../api/batch.ts";
import type { Envelope } from "../api/envelope.ts";
import { failsEveryRow, SpendCapError } from "../base/errors.ts";
import { priceInMils, toUsd } from "../base/money.ts";
import { messageOf } from "../base/text.ts";
import type { RowToBuy } from "./check_row.ts";
import { type MeteredRun, PaidAttempts } from "./paid_attempts.ts";

/** What a batch did for one of its rows. */
export interface BatchShare extends Pick<PaidAttempts, "count" | "mayBePaid"> {
  /** The row's video and its part of the charge. A row that got none is then bought alone. */
  readonly envelope?: Envelope;
}

const MAX_FAILURES_IN_A_ROW = 3;

/**
 * Buys rows of one frame in one request. A batch has no idempotency key, so it is never sent again
 * once it may have been charged. Its rows are then bought alone, each under its own key, and so a
 * run loses a row's price at most once to a batch.
 */
export class BatchBuyer {
  readonly #run: MeteredRun;
  /** How many batches have failed one after another. Those in flight together count as one. */
  #failuresInARow = 0;
  #hasGivenUp = false;

  constructor(run: MeteredRun) {
    this.#run = run;
  }

  /** Buys as many of the rows as fit under the cap. Resolves to a share for each that was sent. */
  async buy(rows: readonly RowToBuy[]): Promise<BatchShare[]> {
    const { budget, gate } = this.#run;
    const [{ billedFrames }] = rows;
    for (let most = rows.length;;) {
      const size = Math.min(most, budget.countAffordable(billedFrames));
      // While replies get lost, single rows find out whether the engine is back, at less risk.
      if (size < 2 || gate.isLosingReplies || this.#hasGivenUp) return [];
      const shares = await this.#send(rows.slice(0, size));
      if (shares) return shares;
      most = size - 1;
    }
  }

  /** Resolves to `undefined` if other purchases have left too little room under the cap. */
  async #send(rows: readonly RowToBuy[]): Promise<BatchShare[] | undefined> {
    const attempts = new PaidAttempts(rows.length * rows[0].billedFrames, this.#run);
    const failuresBefore = this.#failuresInARow;
    let envelopes: (Envelope | undefined)[] = [];
    try {
      const reply = await this.#post(rows, attempts);
      envelopes = withCharges(reply, attempts.noteCharge(reply.costUsd));
      if (reply.error) throw reply.error;
      this.#failuresInARow = 0;
    } catch (error) {
      if (error instanceof SpendCapError) return undefined;
      this.#noteFailure(error, { failuresBefore, mayBePaid: attempts.mayBePaid });
    }
    const { count, mayBePaid } = attempts;
    return rows.map((_, index) => ({ count, mayBePaid, envelope: envelopes[index] }));
  }

  #post(rows: readonly RowToBuy[], attempts: PaidAttempts): Promise<BatchReply> {
    const { transport, tally, control: { signal, waitSignal, buyingSignal } } = this.#run;
    buyingSignal.throwIfAborted();
    const order = { ...rows[0].order, actions: rows.map(({ order }) => order.actions) };
    const meter = attempts.createMeter();
    const options = { signal, waitSignal, meter, waitsOutOutages: true, atMostOnce: true };
    return tally.track(postBatch(transport, order, options), rows.length);
  }

  #noteFailure(
    error: unknown,
    { failuresBefore, mayBePaid }: { readonly failuresBefore: number; readonly mayBePaid: boolean },
  ): void {
    const { control, tally } = this.#run;
    // The rows meet these errors again when they are bought alone, and report them then.
    if (control.isInterruption(error) || failsEveryRow(error)) return;
    const charge = mayBePaid ? "and its price counts as spent" : "at no cost";
    const next = control.buyingSignal.aborted ? "" : " Its missing rows are bought one by one.";
    tally.warn(`A batch failed ${charge}.${next} ${messageOf(error)}`);
    this.#failuresInARow = Math.max(this.#failuresInARow, failuresBefore + 1);
    if (this.#hasGivenUp || this.#failuresInARow < MAX_FAILURES_IN_A_ROW) return;
    this.#hasGivenUp = true;
    tally.warn("Batches keep failing, so this run sends no more of them. Try a smaller batch");
  }
}

/** Divides a batch's charge among its rows in whole mils, so that the parts add up to it. */
function withCharges({ envelopes }: BatchReply, costUsd: number): (Envelope | undefined)[] {
  const milsBefore = (index: number): number =>
    Math.ceil(priceInMils(costUsd) * index / envelopes.length);
  return envelopes.map((envelope, index) =>
    envelope && { ...envelope, costUsd: toUsd(milsBefore(index + 1) - milsBefore(index)) }
  );
}
