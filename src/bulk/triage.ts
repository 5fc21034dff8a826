import { type Order, paramsOf } from "../api/order.ts";
import { checkArgument, is } from "../base/arguments.ts";
import { sha256 } from "../base/bytes.ts";
import {
  ConflictError,
  type DreamError,
  InputValidationError,
  StorageError,
} from "../base/errors.ts";
import { checkActionsShape, prepareActions } from "../media/actions.ts";
import { prepareFrame } from "../media/frame.ts";
import { billedFrames } from "../base/money.ts";
import { toStorageError } from "../base/storage_error.ts";
import { mapPooled } from "../base/sync.ts";
import { describe } from "../base/text.ts";
import { withoutClashes } from "../rows/columns.ts";
import type { Engine } from "./engine.ts";
import { IdSet } from "./id_set.ts";
import type { PredictManyOptions } from "./options.ts";
import type { FailedRow } from "../base/run_result.ts";
import { isInShard } from "../rows/shard.ts";
import type { SavedRow, SavedRows } from "../rows/sink.ts";
import { type ListedRow, readRow, rowLabel, type SourceRow } from "../rows/source.ts";

/** A row that is valid and is not in the destination. */
export interface Wanted {
  readonly rowId: string;
  readonly metadata: Record<string, unknown>;
  readonly order: Order;
  readonly billedFrames: number;
  /** Of the bytes and the `params` as they are sent. */
  readonly digest: string;
  readonly stamp: string | null;
}

/** What rows are held up against. */
export interface TriageContext extends Engine {
  readonly saved: SavedRows;
  readonly options: PredictManyOptions;
}

const LOOKUPS_AT_ONCE = 8;

/** A row that fails whatever the destination holds. */
class Refused implements ListedRow {
  readonly rowId: string;
  readonly #problem: string;

  constructor(rowId: string, problem: string) {
    this.rowId = rowId;
    this.#problem = problem;
  }

  read(): Promise<SourceRow> {
    return Promise.reject(new InputValidationError(`Cannot run it: ${this.#problem}`));
  }
}

/** Sorts rows into those to buy, those to reuse and those to refuse. Runs and estimates share it. */
export class Triage {
  /** Rows that were reused with no digest to compare. */
  reusedById = 0;
  readonly #context: TriageContext;
  readonly #settings: string;
  readonly #seen = new IdSet();
  #hasPutFailuresLast = false;

  constructor(context: TriageContext) {
    const { seed = 0, numSteps, guidance, fit } = context.options;
    this.#context = context;
    this.#settings = [context.model.slug, seed, numSteps, guidance, fit].join();
  }

  /** Lets a row in, once and in the source's order. Gives `undefined` for another shard's. */
  admit(listed: ListedRow): ListedRow | undefined {
    const { rowId } = listed;
    if (!isInShard(rowId, this.#context.options.shard)) return undefined;
    if (!is.text.accepts(rowId) || !rowId.isWellFormed()) {
      const problem = `"rowId" must be Unicode text that is not empty, received ${describe(rowId)}`;
      return new Refused(String(rowId).toWellFormed(), problem);
    }
    if (!this.#seen.add(rowId)) {
      return new Refused(rowId, "an earlier row has the same id. Give each row its own");
    }
    return listed;
  }

  /** Admits a whole listing, and sets aside the rows that are known to be done, unread. */
  async plan(rows: readonly ListedRow[]): Promise<{ todo: ListedRow[]; reused: number }> {
    const { saved, options } = this.#context;
    const admitted = rows.flatMap((row) => this.admit(row) ?? []);
    const isDone = await mapPooled(admitted, LOOKUPS_AT_ONCE, async (row) => {
      options.signal?.throwIfAborted();
      return this.#isDone(row, await this.#lookUp(row));
    });
    const todo = admitted.filter((_, index) => !isDone[index]);
    const rank = ({ rowId }: ListedRow): number => Number(saved.hasFailed?.(rowId) ?? false);
    this.#hasPutFailuresLast = !options.ordered;
    if (this.#hasPutFailuresLast) todo.sort((a, b) => rank(a) - rank(b));
    return { todo, reused: admitted.length - todo.length };
  }

  /** Whether a row failed before and comes ahead of others, so that every run would stop at it. */
  couldBlock(rowId: string): boolean {
    return !this.#hasPutFailuresLast && (this.#context.saved.hasFailed?.(rowId) ?? false);
  }

  /** Whether an admitted row has no video, so that it is bought if it is valid. */
  async isNew(listed: ListedRow): Promise<boolean> {
    return !(listed instanceof Refused) && !await this.#lookUp(listed);
  }

  /** The frames that a row would be billed, from the shape of its actions where that is enough. */
  async countFrames(listed: ListedRow, signal?: AbortSignal): Promise<number | undefined> {
    const shape = await this.isNew(listed) ? await listed.actionsShape?.(signal) : undefined;
    if (shape) return billedFrames(checkActionsShape(shape, this.#context.model.arch)[0]);
    return (await this.examine(listed, signal))?.billedFrames;
  }

  /** What tells, without reading a row, that neither it nor the settings have changed. */
  stampOf({ version }: ListedRow): string | null {
    return version ? `${version};${this.#settings}` : null;
  }

  /** Reads and checks an admitted row. Gives `undefined` if it is reused; throws if it fails. */
  async examine(listed: ListedRow, signal?: AbortSignal): Promise<Wanted | undefined> {
    const saved = await this.#lookUp(listed);
    if (this.#isDone(listed, saved)) return undefined;
    const row = await readRow(listed, signal);
    if (row.error) throw toStorageError("read it", row.error);
    if (saved?.adopt && !this.#context.options.overwrite) {
      await saved.adopt(withoutClashes(row.metadata));
      this.reusedById++;
      return undefined;
    }
    const wanted = await this.#check(listed, row);
    if (saved?.digest === wanted.digest) return undefined;
    if (!saved || this.#mayReplace(saved)) return wanted;
    const cure = this.#context.emulated && !saved.emulated
      ? "The emulator never replaces a real video: use another destination"
      : "Use another destination, or set overwrite (--overwrite) to buy it again";
    throw new ConflictError(`Its saved video was made from other inputs or settings. ${cure}`);
  }

  async #lookUp(listed: ListedRow): Promise<SavedRow | undefined> {
    if (listed instanceof Refused) return undefined;
    const saved = await this.#context.saved.get(listed.rowId);
    return saved?.emulated && !this.#context.emulated ? undefined : saved;
  }

  #mayReplace(saved: SavedRow): boolean {
    const { options, emulated } = this.#context;
    return Boolean(options.overwrite && (saved.emulated || !emulated));
  }

  /** Whether the row can be reused without reading it. */
  #isDone(listed: ListedRow, saved: SavedRow | undefined): boolean {
    if (!saved) return false;
    if (saved.digest) return saved.stamp === (this.stampOf(listed) ?? false);
    if (saved.adopt || this.#context.options.overwrite) return false;
    this.reusedById++;
    return true;
  }

  async #check(listed: ListedRow, row: SourceRow): Promise<Wanted> {
    const { model, options } = this.#context;
    row.checkModel?.(model);
    const seed = row.seed ?? options.seed ?? 0;
    checkArgument("run it", "frameBytes", row.frameBytes, is.bytes);
    checkArgument("run it", "actionsBytes", row.actionsBytes, is.bytes);
    checkArgument("run it", "metadata", row.metadata ?? {}, is.object);
    checkArgument("run it", "seed", seed, is.integer);

    const { numSteps, guidance, fit } = options;
    const actions = prepareActions(row.actionsBytes, model.arch);
    const frame = await prepareFrame(row.frameBytes, { resolution: model.arch.resolution, fit });
    const order = { model: model.slug, frame, actions: actions.bytes, seed, numSteps, guidance };
    const hashes = await Promise.all([sha256(frame), sha256(actions.bytes)]);
    return {
      rowId: listed.rowId,
      metadata: withoutClashes(row.metadata),
      order,
      billedFrames: billedFrames(actions.count),
      digest: await sha256([...hashes, paramsOf(order)].join("\n")),
      stamp: this.stampOf(listed),
    };
  }
}

/** An error's message without the row's id, so that equal faults can be counted together. */
export function messageWithoutRow({ rowId, error: { message } }: FailedRow): string {
  return message.startsWith(rowLabel(rowId)) ? message.slice(rowLabel(rowId).length) : message;
}

/** The error that a row failed with, naming the row if the fault lies in it. */
export function rowError(rowId: string, thrown: unknown): DreamError {
  const error = toStorageError("run it", thrown);
  const Class = [InputValidationError, ConflictError, StorageError].find((c) => error instanceof c);
  if (!Class || error.message.startsWith(rowLabel(rowId))) return error;
  // A new one, since a source may give the same error to many rows.
  const { statusCode, requestId, cause } = error;
  const named = new Class(rowLabel(rowId) + error.message, { statusCode, requestId, cause });
  return Object.assign(named, { attempts: error.attempts });
}
