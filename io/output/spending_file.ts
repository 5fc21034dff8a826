// The record of all that is spent for a destination. It is one small file, which every run changes
// with conditional writes, so no two runs can reserve the same money.
import * as z from "zod/mini";
import { encodeText, parseJson, randomHex } from "../../src/base/bytes.ts";
import { StorageError } from "../../src/base/errors.ts";
import { lazy } from "../../src/base/sync.ts";
import { describe } from "../../src/base/text.ts";
import { backoffPolicy, retry } from "../../src/http/retry.ts";
import type { OpenOptions } from "../../src/rows/sink.ts";
import { cannotHoldBudget, type Spending } from "../../src/rows/spending.ts";
import { LostRaceError, type Store } from "../store/store.ts";
import type { Destination } from "./destination.ts";
import { moneyFolder } from "./layout.ts";

const totalsSchema = z.object({
  /** What the runs that have ended spent, or may have spent. */
  spentMils: z.number().check(z.minimum(0)),
  /** The money of each other run, by a random id. A killed run's money stays here for ever. */
  reservedMils: z.record(z.string(), z.number().check(z.minimum(0))),
});

type Totals = z.infer<typeof totalsSchema>;

const RACE_POLICY = backoffPolicy(
  { maxAttempts: 20, baseDelayMs: 20, maxDelayMs: 2000 },
  (error) => error instanceof LostRaceError,
);

/** Options for a {@linkcode SpendingFile}. */
export interface SpendingFileOptions {
  readonly emulated?: boolean;
  /** Finds what was spent before the file existed. It is called only while there is no file. */
  readonly readOpeningMils: () => Promise<number>;
}

/** One run's access to `spending.json`. */
export class SpendingFile implements Spending {
  readonly #store: Store;
  readonly #key: string;
  readonly #openingMils: () => Promise<number>;
  readonly #runId = randomHex(16);

  constructor(destination: Destination, options: SpendingFileOptions) {
    const { emulated, readOpeningMils } = options;
    this.#store = destination.store;
    this.#key = `${moneyFolder(destination.layout, emulated)}/spending.json`;
    this.#openingMils = lazy(readOpeningMils);
  }

  /** Whether any run has had a budget here. It rejects if the file is damaged. */
  async exists(signal?: AbortSignal): Promise<boolean> {
    return await this.#read(signal) !== undefined;
  }

  /** What all runs have spent or reserved. */
  async totalMils(): Promise<number> {
    return sumOf(await this.#change(() => undefined));
  }

  async reserve(choose: (othersMils: number) => number): Promise<number> {
    let mils = 0;
    await this.#change((totals) => {
      const storedMils = totals.reservedMils[this.#runId] ?? 0;
      mils = choose(sumOf(totals) - storedMils);
      if (mils <= storedMils) return undefined;
      return { ...totals, reservedMils: { ...totals.reservedMils, [this.#runId]: mils } };
    });
    return mils;
  }

  async settle(mils: number): Promise<number> {
    const totals = await this.#change(({ spentMils, reservedMils }) => {
      const { [this.#runId]: own, ...others } = reservedMils;
      // Without a reservation, the run has bought nothing, or this write has succeeded already.
      return own === undefined ? undefined : { spentMils: spentMils + mils, reservedMils: others };
    });
    return sumOf(totals);
  }

  /**
   * Applies a change to the latest totals, unless it returns `undefined`, and returns the result.
   */
  #change(change: (totals: Totals) => Totals | undefined): Promise<Totals> {
    return retry(async () => {
      const found = await this.#read();
      const totals = found?.totals ?? { spentMils: await this.#openingMils(), reservedMils: {} };
      const changed = change(totals);
      if (!changed) return totals;
      const options = { ifVersion: found?.version ?? null, durable: true };
      if (await this.#store.put(this.#key, encodeText(JSON.stringify(changed)), options)) {
        return changed;
      }
      throw new LostRaceError(`Cannot write ${this.#name}: other runs keep changing it`);
    }, RACE_POLICY);
  }

  async #read(signal?: AbortSignal): Promise<{ totals: Totals; version: string } | undefined> {
    const found = await this.#store.get(this.#key, { signal });
    if (!found) return undefined;
    const { data: totals } = z.safeParse(totalsSchema, parseJson(found.bytes));
    if (totals) return { totals, version: found.version };
    throw new StorageError(
      `Cannot read what is spent from ${this.#name}: it is damaged. Delete it while no run is ` +
        "going on, and the budget will count from what the saved videos cost",
    );
  }

  get #name(): string {
    return describe(`${this.#store.uri}/${this.#key}`);
  }
}

function sumOf({ spentMils, reservedMils }: Totals): number {
  return Object.values(reservedMils).reduce((sum, mils) => sum + mils, spentMils);
}

/** Throws unless a store can make sure that two runs never reserve the same money. */
export async function checkCanHoldBudget(store: Store): Promise<void> {
  if (await store.supportsConditions?.() ?? true) return;
  throw cannotHoldBudget(
    `the server of ${describe(store.uri)} has no conditional writes, so two runs could reserve ` +
      "the same money",
  );
}

/**
 * Opens the record of spending for a run, if the run has a budget or an earlier run had one. So
 * once there is a budget, it counts the runs that have none too.
 */
export async function openSpending(
  destination: Destination,
  options: SpendingFileOptions & Pick<OpenOptions, "hasBudget" | "signal">,
): Promise<SpendingFile | undefined> {
  const file = new SpendingFile(destination, options);
  return await file.exists(options.signal) || options.hasBudget ? file : undefined;
}
