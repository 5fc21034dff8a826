import { downloadVideo, VideoGoneError } from "../api/collect.ts";
import type { Envelope } from "../api/envelope.ts";
import { placeOrder } from "../api/order.ts";
import { sha256 } from "../base/bytes.ts";
import { DreamError } from "../base/errors.ts";
import type { Meter } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { inspectMp4 } from "../media/mp4.ts";
import { toUsd } from "../base/money.ts";
import type { Budget } from "./budget.ts";
import type { Column } from "../rows/columns.ts";
import type { RolloutRecord } from "../rows/sink.ts";
import type { Wanted } from "./triage.ts";

/** What a purchase needs from its run. */
export interface PurchaseContext {
  readonly transport: Transport;
  readonly budget: Budget;
  readonly signal: AbortSignal;
  readonly stopSignal: AbortSignal;
  /** Runs a request in one of the engine's slots, which a download does not need. */
  inSlot<T>(request: () => Promise<T>): Promise<T>;
}

// A rollout older than this when it is asked for was surely replayed, whatever the clocks say.
const SURELY_REPLAYED_MS = 10 * 60_000;
const MAX_GENERATION = 16;

/**
 * The key under which a row is bought. Any run on any machine derives the same one, so this
 * must never change: a new formula would buy every unsaved row again.
 */
async function idempotencyKey({ rowId, digest }: Wanted, generation: number): Promise<string> {
  const hex = await sha256(JSON.stringify([rowId, digest, generation]));
  // Shaped as a version 4 UUID, in case the server checks.
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-4$3-8$4-$5");
}

const attemptCounts = new WeakMap<Uint8Array, number>();

/** How many times a record's row was sent, for when it then cannot be saved. */
export function attemptsFor({ mp4Bytes }: RolloutRecord): number {
  return attemptCounts.get(mp4Bytes) ?? 0;
}

/** Buys a row and downloads its video. */
export async function purchase(wanted: Wanted, context: PurchaseContext): Promise<RolloutRecord> {
  const { transport, budget, signal, stopSignal } = context;
  let attempts = 0;
  let reservedMils = 0;
  const meter: Meter = {
    stopSignal,
    async reserve(stop) {
      reservedMils = budget.price(wanted.billedFrames);
      const settle = await budget.reserve(reservedMils, stop);
      attempts++;
      return settle;
    },
  };

  async function buy(key: string): Promise<Envelope> {
    const options = { idempotencyKey: key, meter, signal };
    const envelope = await placeOrder(transport, wanted.order, options);
    const costUsd = envelope.costUsd ?? toUsd(reservedMils);
    budget.correct(reservedMils, costUsd, wanted.billedFrames);
    return { ...envelope, costUsd };
  }

  try {
    for (let generation = 0;; generation++) {
      const key = await idempotencyKey(wanted, generation);
      const envelope = await context.inSlot(() => buy(key));
      try {
        const mp4Bytes = await downloadVideo(transport, envelope, { signal });
        attemptCounts.set(mp4Bytes, attempts);
        return toRecord(wanted, envelope, mp4Bytes);
      } catch (error) {
        const isOld = envelope.created > 0 &&
          Date.now() - envelope.created * 1000 > SURELY_REPLAYED_MS;
        // A server that loses its new videos too must not be paid again and again.
        const buysAgain = generation === 0 || (isOld && generation < MAX_GENERATION);
        if (!(error instanceof VideoGoneError && buysAgain)) throw error;
      }
    }
  } catch (error) {
    if (error instanceof DreamError) error.attempts = attempts;
    throw error;
  }
}

function toRecord(wanted: Wanted, envelope: Envelope, mp4Bytes: Uint8Array): RolloutRecord {
  const { rowId, order } = wanted;
  const video = inspectMp4(mp4Bytes);
  const columns: Partial<Record<Column, unknown>> = {
    request_id: envelope.requestId,
    spec: order.model,
    engine_wall_ms: envelope.engineWallMs,
    estimated_charge_usd: envelope.costUsd,
    status: envelope.statusCode,
    frame_count: video?.frameCount ?? (envelope.frameCount || null),
    seed: order.seed,
    num_steps: order.numSteps ?? null,
    guidance: order.guidance ?? null,
    input_digest: wanted.digest,
    input_stamp: wanted.stamp,
    emulated: video?.emulated ?? false,
  };
  return { rowId, mp4Bytes, metadata: { ...wanted.metadata, ...columns } };
}
