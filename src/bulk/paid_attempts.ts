import { toUsd } from "../base/money.ts";
import type { Meter, Settle } from "../http/request.ts";
import type { EngineGate } from "./engine_gate.ts";
import type { RunContext } from "./run_context.ts";

/** The parts of a run that decide whether an attempt may be sent. */
export interface MeteredRun extends RunContext {
  readonly gate: EngineGate;
}

/** The attempts to buy some frames. Each passes the run's gate, and reserves its price. */
export class PaidAttempts {
  /** How many attempts have been sent. */
  count = 0;
  /** Whether any attempt was charged, or may have been. */
  mayBePaid = false;
  readonly #billedFrames: number;
  readonly #run: MeteredRun;
  #priceMils = 0;

  constructor(billedFrames: number, run: MeteredRun) {
    this.#billedFrames = billedFrames;
    this.#run = run;
  }

  /** Makes the meter for one request. */
  createMeter(): Meter {
    const { gate, outages, control } = this.#run;
    const isOwnFault = outages.watchForOwnFault("engine");
    return {
      buyingSignal: control.buyingSignal,
      reserve: (signal) => this.#reserve(signal ?? control.signal),
      waitOut: async (error, outcome, signal) =>
        !isOwnFault() && await gate.waitOut(error, outcome, signal),
    };
  }

  /** Counts the charge in a reply, and returns it. A reply that names none cost the usual price. */
  noteCharge(reportedUsd: number | null): number {
    const costUsd = reportedUsd ?? toUsd(this.#priceMils);
    this.#run.budget.correct(this.#priceMils, costUsd, this.#billedFrames);
    return costUsd;
  }

  async #reserve(signal: AbortSignal): Promise<Settle> {
    const { budget, gate } = this.#run;
    const leaveGate = await gate.admit(this.count, signal);
    this.#priceMils = budget.price(this.#billedFrames);
    const settle = await budget.reserve(this.#priceMils, signal).catch((error) => {
      leaveGate("refused");
      throw error;
    });
    this.count++;
    return (outcome, error) => {
      this.mayBePaid ||= outcome !== "refused";
      settle(outcome);
      leaveGate(outcome, error);
    };
  }
}
