import type { Transport } from "../http/transport.ts";
import { Budget } from "./budget.ts";
import type { PredictManyOptions } from "./options.ts";
import { Outages } from "./outages.ts";
import { RunControl } from "./run_control.ts";
import { Tally } from "./tally.ts";

/** What the parts of one run share. */
export interface RunContext {
  readonly transport: Transport;
  readonly options: PredictManyOptions;
  /** How many requests may be at the engine at once. */
  readonly concurrency: number;
  /** The most rows in one request. */
  readonly batchSize: number;
  readonly control: RunControl;
  readonly budget: Budget;
  readonly tally: Tally;
  readonly outages: Outages;
}

/** Sets up a run. This sends nothing and adds no listener. */
export function createRunContext(transport: Transport, options: PredictManyOptions): RunContext {
  const budget = new Budget(options.maxCostUsd);
  const tally = new Tally(options, budget, transport);
  const control = new RunControl();
  const { concurrency = 4, batch: batchSize = 1, outageWaitMs } = options;
  const firstPauseMs = transport.config.retry.baseDelayMs;
  const outages = new Outages({ control, tally }, { outageWaitMs, firstPauseMs });
  return { transport, options, concurrency, batchSize, control, budget, tally, outages };
}
