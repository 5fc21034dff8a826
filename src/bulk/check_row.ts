import type { ModelSpec } from "../api/model_spec.ts";
import { type Order, paramsOf } from "../api/order.ts";
import { checkArgument, is } from "../base/arguments.ts";
import { sha256 } from "../base/bytes.ts";
import { ConflictError, toStorageError } from "../base/errors.ts";
import { billedFrames } from "../base/money.ts";
import { checkActionsShape, prepareActions } from "../media/actions.ts";
import { prepareFrame } from "../media/frame.ts";
import { withoutClashes } from "../rows/columns.ts";
import { decideOverwrite } from "../rows/overwrite.ts";
import { rowError } from "../rows/row_error.ts";
import { type ListedRow, readRow, type SourceRow } from "../rows/source.ts";
import type { Engine } from "./engine.ts";
import type { PredictManyOptions } from "./options.ts";
import { type PlannedRow, stampOf } from "./planner.ts";

/** A row that is valid and that the destination lacks. */
export interface RowToBuy {
  readonly rowId: string;
  readonly metadata: Record<string, unknown>;
  readonly order: Order;
  readonly billedFrames: number;
  /** A hash of the frame, the actions and the settings, exactly as they are sent. */
  readonly digest: string;
  /** Equal for rows that can be bought in one batch. */
  readonly batchKey: string;
  /** Lets a later run see that the row is unchanged without reading it. */
  readonly stamp: string | null;
  readonly overwrite: boolean;
  /** Says why the row is probably a mistake, although it can be bought. */
  readonly warning?: string;
}

/** Options for {@linkcode checkRow}. */
export interface CheckOptions extends PredictManyOptions {
  /** Reads the row in place of its own `read()`. */
  readonly read?: ListedRow["read"];
}

/**
 * Reads a row, checks it against the model, and compares it with its saved video. It resolves to
 * `undefined` if that video can be reused, and rejects if the row fails. A reused video that the
 * destination's table lacks is added to the table.
 */
export async function checkRow(
  { listed, saved }: PlannedRow,
  engine: Engine,
  options: CheckOptions,
): Promise<RowToBuy | undefined> {
  const { read, signal } = options;
  const row = await readRow(read ? { rowId: listed.rowId, read } : listed, signal);
  signal?.throwIfAborted();
  checkArgument("run it", "row", row, is.object);
  if (row.error) throw rowError(listed.rowId, toStorageError("read it", row.error));
  const { overwrite = false } = options;
  if (saved?.adopt && !overwrite) return void await saved.adopt(withoutClashes(row.metadata));

  const { order, actionCount, warning } = await toOrder(row, engine.model, options);
  const { digest, frameHash } = await hashOrder(order);
  const decision = decideOverwrite(saved, { digest, emulated: engine.emulated, overwrite });
  const stamp = stampOf(listed, engine, options);
  if (decision === "keep") return void (stamp && saved?.restamp?.(stamp));
  if (decision === "conflict") {
    const advice = engine.emulated && !saved?.emulated
      ? "The emulator never replaces a real video: use another destination"
      : "Use another destination, or set overwrite (--overwrite) to buy it again";
    throw new ConflictError(
      "Its saved video was made from other inputs or settings: the frame, the actions, the model, " +
        `seed, numSteps or guidance. ${advice}`,
    );
  }
  return {
    rowId: listed.rowId,
    metadata: withoutClashes({ ...row.metadata, ...row.describeActions?.(order.actions) }),
    order,
    billedFrames: billedFrames(actionCount),
    digest,
    batchKey: [frameHash, actionCount, paramsOf(order)].join(),
    stamp,
    overwrite,
    warning,
  };
}

/** Hashes an order. Saved rows are compared by the digest, so its formula must never change. */
export async function hashOrder(order: Order): Promise<{ digest: string; frameHash: string }> {
  const [frameHash, actionsHash] = await Promise.all([sha256(order.frame), sha256(order.actions)]);
  return { digest: await sha256([frameHash, actionsHash, paramsOf(order)].join("\n")), frameHash };
}

/** The frames that a row would be billed. It reads only the shape of a new row's actions. */
export async function countBilledFrames(
  row: PlannedRow,
  engine: Engine,
  options: PredictManyOptions,
): Promise<number | undefined> {
  const shape = row.isNew ? await row.listed.actionsShape?.(options.signal) : undefined;
  if (shape) return billedFrames(checkActionsShape(shape, engine.model.arch)[0]);
  return (await checkRow(row, engine, options))?.billedFrames;
}

async function toOrder(
  row: SourceRow,
  model: ModelSpec,
  options: PredictManyOptions,
): Promise<{ order: Order; actionCount: number; warning?: string }> {
  const { numSteps, guidance, fit } = options;
  const seed = row.seed ?? options.seed ?? 0;
  row.checkModel?.(model);
  checkArgument("run it", "frameBytes", row.frameBytes, is.bytes);
  checkArgument("run it", "actionsBytes", row.actionsBytes, is.bytes);
  checkArgument("run it", "metadata", row.metadata ?? {}, is.object);
  checkArgument("run it", "seed", seed, is.integer);

  const { bytes: actions, count, warning } = prepareActions(row.actionsBytes, model.arch);
  const frame = await prepareFrame(row.frameBytes, { resolution: model.arch.resolution, fit });
  const order = { model: model.slug, frame, actions, seed, numSteps, guidance };
  return { order, actionCount: count, warning };
}
