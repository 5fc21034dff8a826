// A job's caps. Consumers keep to them as any run keeps to a budget: they reserve each attempt in
// the destination's record of spending. The cron run only avoids queuing rows that cannot be paid.
import { capInMils } from "../../src/base/money.ts";
import { chargesMilsOf, readChargesMils } from "../output/charges.ts";
import { StoreContents } from "../output/contents.ts";
import { StoredReceipts } from "../output/receipts.ts";
import { checkCanHoldBudget, openSpending, type SpendingFile } from "../output/spending_file.ts";
import { withContents } from "../output/update_table.ts";
import type { CronRun } from "./backlog.ts";
import type { Job } from "./job.ts";
import { QueueState } from "./state.ts";

/** The most that may be spent for the destination, given what was spent before the job began. */
function limitMilsOf(job: Job, earlierMils: number): number {
  const { budgetUsd = Infinity, maxCostUsd = Infinity } = job;
  return Math.min(capInMils(budgetUsd), earlierMils + capInMils(maxCostUsd));
}

/** Reads the most that may be spent for the destination. */
export async function readLimitMils(job: Job): Promise<number> {
  const state = job.maxCostUsd === undefined ? undefined : await QueueState.read(job.destination);
  return limitMilsOf(job, state?.earlierMils ?? 0);
}

/** Opens the destination's record of spending, if it has one or the job needs one. */
export async function openJobSpending(
  job: Job,
  emulated: boolean | undefined,
): Promise<SpendingFile | undefined> {
  const { destination, budgetUsd = Infinity } = job;
  if (budgetUsd < Infinity) await checkCanHoldBudget(destination.store);
  async function readOpeningMils(): Promise<number> {
    const receipts = await StoredReceipts.read(destination, { emulated });
    const state = await QueueState.read(destination);
    const contents = await StoreContents.read(destination);
    return await withContents(contents, async (latest) => {
      await state.settle(latest);
      // A job that began before the record did may have paid for rows that then failed.
      const reservedMils = (state.earlierMils ?? 0) + state.spentMils;
      return Math.max(reservedMils, await readChargesMils(latest, { receipts, emulated }));
    });
  }
  const hasBudget = limitMilsOf(job, 0) < Infinity;
  return await openSpending(destination, { emulated, hasBudget, readOpeningMils });
}

/** Brings the job's money in its state up to date, and resolves to how much more its caps allow. */
export async function countMoney({ job, engine, state, totals }: CronRun): Promise<number> {
  const savedMils = chargesMilsOf(totals, engine.emulated);
  const earlierMils = state.earlierMils ??= Math.max(0, savedMils - state.spentMils);
  const spending = await openJobSpending(job, engine.emulated);
  const totalMils = (await spending?.totalMils() ?? savedMils) + state.queuedMils;
  state.reservedMils = Math.max(0, totalMils - earlierMils);
  return limitMilsOf(job, earlierMils) - totalMils;
}
