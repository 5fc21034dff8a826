// Holds what the services saw against the promises in docs/money.md.
import assert from "node:assert/strict";
import { PRICE_MILS } from "../support/rig.ts";

const LOST_REPLIES = ["reset", "debit and reset", "preempt", "504", "hang"];

// A later stage holds one record, the sink as many as it saves at once, and its stream one more.
const HELD_BY_STAGE = 10;

/** Whether every fault of a scenario is an outage that ends well within the run's wait. */
function canBeRiddenOut({ outageWaitMs, faultRate, outages, events }) {
  // A video that is cut short every time is taken for the engine's fault, and fails its row.
  const isShort = ({ from, to, fault }) => to - from <= 300_000 && fault !== "cut short";
  return outageWaitMs === undefined && faultRate === 0 && outages.every(isShort) &&
    events.every(({ kind }) => kind !== "forgetRollouts");
}

export class Judge {
  /** The promises that were broken. */
  breaches = [];
  /** Each debit, with `rowId`, `rolloutId` and what became of it. */
  debits = [];
  #savedRows = new Set();
  #scenario;

  constructor(scenario) {
    this.#scenario = scenario;
  }

  /**
   * A row may be paid for again only if its earlier video is gone, or nothing leads to it. A batch
   * cannot use a key, so it may buy a row that an earlier run ordered and has no receipt for.
   */
  noteDebit(run, { rowId, rolloutId, isBatch }) {
    this.#require(!this.#savedRows.has(rowId), `${rowId} was paid for after it was saved`);
    for (const earlier of this.debits.filter((each) => each.rowId === rowId && !each.isGone)) {
      this.#require(
        !earlier.hasKey || isBatch,
        `${rowId} was paid for again while its key was remembered`,
      );
      this.#require(!earlier.hasReceipt, `${rowId} was paid for again although it had a receipt`);
      this.#require(!isBatch || earlier.run !== run, `one run put ${rowId} in a batch again`);
    }
    this.debits.push({
      rowId,
      rolloutId,
      isBatch,
      run,
      hasKey: this.#scenario.hasKeys && !isBatch,
    });
    run.debits++;
  }

  /** Counts the lost replies of one outage, and the rows that are paid for and not saved. */
  noteReply(run, { fault, sales }) {
    const { concurrency, batch = 1 } = this.#scenario;
    if (LOST_REPLIES.includes(fault)) run.lostInARow++;
    this.#require(
      run.lostInARow <= 3 * Math.max(2, concurrency),
      "too many replies were lost in one outage",
    );
    if (fault || !sales) return;
    run.lostInARow = 0;
    for (const { rowId, rolloutId } of sales) {
      run.unsaved.set(rowId, this.debits.find((debit) => debit.rolloutId === rolloutId));
    }
    const most = 2 * concurrency * batch +
      (this.#scenario.form === "pipe with a stage" ? HELD_BY_STAGE : 0);
    this.#require(run.unsaved.size <= most, "too many rows are paid for and not saved");
  }

  noteWrite(run, key, objects) {
    const text = key.endsWith(".json") ? new TextDecoder().decode(objects.get(key)?.bytes) : "";
    this.#require(!text.includes("signature"), `${key} holds a signed URL`);
    const debit = key.includes("/receipts/") &&
      this.debits.find(({ rolloutId }) => text.includes(rolloutId));
    if (debit) debit.hasReceipt = true;
    const [, rowId] = /^out\/videos\/(.*)\.mp4$/.exec(key) ?? [];
    if (!rowId) return;
    this.#savedRows.add(rowId);
    run.unsaved.delete(rowId);
  }

  /** A row that has failed no longer counts as being on its way, but it must have a receipt. */
  noteFailure(run, { rowId }) {
    run.failed.push(run.unsaved.get(rowId));
    run.unsaved.delete(rowId);
  }

  noteEvent(kind) {
    for (const debit of this.debits) {
      debit.hasKey = false;
      debit.isGone ||= kind === "forgetRollouts";
    }
  }

  /** A run that is not killed must report all that it spent, and leave a receipt for each video. */
  noteEnd(run, { result, error }) {
    if (error && !error.code) this.breaches.push(`a run crashed: ${error.stack}`);
    if (!result) return;
    if (run.debits > 0 && canBeRiddenOut(this.#scenario)) {
      const [first] = result.failures;
      const cause = result.stoppedBy === "error" ? error : first?.error;
      this.#require(!cause, `a run did not ride out a short outage: ${cause?.message}`);
    }
    const reportedMils = Math.round((result.costUsd + result.unconfirmedUsd) * 10_000);
    this.#require(run.debits * PRICE_MILS <= reportedMils, "a run spent more than it reported");
    const lacking = [...run.unsaved.values(), ...run.failed].filter((debit) =>
      debit && !debit.hasReceipt
    );
    const hasSaidWhy = /waiting for the destination|in R2/.test(
      [...result.warnings, error?.message].join(),
    );
    this.#require(
      lacking.length === 0 || hasSaidWhy,
      "a paid video has no receipt, and the run does not say why",
    );
  }

  /**
   * Checks that each receipt that was written is still there, unless its video is saved or gone.
   */
  checkReceipts(objects) {
    const receipts = [...objects].filter(([key]) => key.includes("/receipts/"))
      .map(([, { bytes }]) => new TextDecoder().decode(bytes)).join();
    for (const { rowId, rolloutId, hasReceipt, isGone } of this.debits) {
      const isKept = !hasReceipt || isGone || this.#savedRows.has(rowId) ||
        receipts.includes(rolloutId);
      this.#require(isKept, `${rowId} has lost its receipt`);
    }
  }

  /** Throws if any promise was broken. */
  conclude() {
    assert.deepEqual([...new Set(this.breaches)], []);
  }

  #require(isKept, breach) {
    if (!isKept) this.breaches.push(breach);
  }
}
