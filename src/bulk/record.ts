import type { Envelope } from "../api/envelope.ts";
import { inspectMp4 } from "../media/mp4.ts";
import type { Column } from "../rows/columns.ts";
import type { RolloutRecord } from "../rows/sink.ts";
import type { RowToBuy } from "./check_row.ts";

/** Makes the record of a row that has been bought, with the columns that a run adds. */
export function toRecord(row: RowToBuy, envelope: Envelope, mp4Bytes: Uint8Array): RolloutRecord {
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
