// The checks that buy the shortest rollout, and order it once more under the same key.
import type { BillingTransaction } from "../../src/api/billing.ts";
import { downloadVideo, findRollout } from "../../src/api/collect.ts";
import type { Envelope } from "../../src/api/envelope.ts";
import type { ModelSpec } from "../../src/api/model_spec.ts";
import { isOlderServer, type Order, placeOrder } from "../../src/api/order.ts";
import { billedFrames, formatUsd, priceInMils, toUsd } from "../../src/base/money.ts";
import { count, messageOf } from "../../src/base/text.ts";
import type { Engine } from "../../src/bulk/engine.ts";
import { Client } from "../../src/client.ts";
import type { Transport } from "../../src/http/transport.ts";
import { inspectMp4 } from "../../src/media/mp4.ts";
import { encodeNpy } from "../../src/media/npy.ts";
import { encodePng } from "../../src/media/png.ts";
import { failed, type Finding, passed, skipped } from "./finding.ts";

/** What the paid checks found. */
export interface PaidChecks {
  readonly findings: readonly Finding[];
  /** What they cost, or may have cost. */
  readonly costUsd: number;
  /** The number of frames that came back. */
  readonly frameCount?: number;
}

/** One order, and what it was charged. */
interface Sale {
  readonly envelope: Envelope;
  /** The amount of the ledger's debit for this request, if the ledger has one. */
  readonly debitMils?: number;
}

const NO_KEYS = {
  weakens: '"A row is paid for once": each lost reply, and each row that is at the engine when a ' +
    "run is killed, is paid again",
  advice: "Set --budget, which counts those rows, and keep --concurrency low",
};
const NO_FETCHING = {
  weakens: '"What was paid for is kept": receipts are useless, so a rerun gets an unsaved video ' +
    "for free only while the server remembers its idempotency key",
  advice: "Run the job again soon after any stop",
};
const WRONG_PRICE = {
  weakens:
    '"The cap holds": estimates are wrong, and the first rows of a run can pass its cap by ' +
    "the difference",
  advice: 'Leave a margin in --budget, and compare "dream transactions" after a small run',
};
const WRONG_VIDEO = {
  weakens: "A video may not have one frame for each action",
  advice: 'Read "frame_count" in the table, and give the vendor the request id',
};

function priceMilsOf({ model, pricePerFrameUsd }: Engine): number {
  return priceInMils(billedFrames(model.arch.chunkSize || 1) * pricePerFrameUsd);
}

/** The most that the paid checks cost at the listed price. */
export function mostCostUsd(engine: Engine): number {
  return toUsd(2 * priceMilsOf(engine));
}

/** Runs the paid checks. No request is sent again if it may have been charged. */
export async function runPaidChecks(client: Client, engine: Engine): Promise<PaidChecks> {
  const transport = Client.transportOf(client);
  const order = await shortestOrder(engine.model);
  const options = { idempotencyKey: crypto.randomUUID(), atMostOnce: true };
  const envelopes: Envelope[] = [];
  try {
    envelopes.push(await placeOrder(transport, order, options));
    if (!isOlderServer(transport)) envelopes.push(await placeOrder(transport, order, options));
  } catch (error) {
    const finding = failed("rollout", messageOf(error), {
      weakens: "Nothing is known yet about keys, receipts or the price",
      advice: 'Run "dream doctor" again later',
    });
    return { findings: [finding], costUsd: toUsd((envelopes.length + 1) * priceMilsOf(engine)) };
  }

  // An older server's ledger has only whole cents.
  const ledger = isOlderServer(transport)
    ? []
    : await client.billing.transactions().catch(() => []);
  const [first, second] = envelopes.map((envelope) => toSale(envelope, ledger));
  const chargeMils = first.debitMils ?? priceInMils(first.envelope.costUsd ?? NaN);
  const keys = checkKeys(first, second);
  const { finding: frames, frameCount } = await checkFrames(
    transport,
    first.envelope,
    engine.model,
  );
  const fetching = await checkFetching(transport, first.envelope);
  const purchases = second && keys.status === "failed" ? 2 : 1;
  return {
    findings: [keys, fetching, checkCharge(chargeMils, priceMilsOf(engine)), frames],
    costUsd: toUsd(purchases * (chargeMils || priceMilsOf(engine))),
    frameCount,
  };
}

/** Makes an order of one chunk of zero actions, on a grey frame. */
async function shortestOrder({ slug, arch }: ModelSpec): Promise<Order> {
  const [height, width] = arch.resolution.map((side, index) => side || [480, 640][index]);
  const shape = [arch.chunkSize || 1, arch.actionDim || 1];
  const pixels = { width, height, data: new Uint8Array(width * height * 3).fill(128) };
  const actions = encodeNpy({ data: new Float32Array(shape[0] * shape[1]), shape });
  return { model: slug, frame: await encodePng(pixels), actions };
}

function toSale(envelope: Envelope, ledger: readonly BillingTransaction[]): Sale {
  const debit = ledger.find(({ id, kind }) => id === envelope.requestId && kind === "debit");
  return { envelope, debitMils: debit && -debit.amountMils };
}

function checkKeys(first: Sale, second: Sale | undefined): Finding {
  const check = "repeated key";
  if (!second) return failed(check, "This server has no idempotency keys", NO_KEYS);
  if (second.envelope.id !== first.envelope.id) {
    return failed(check, "The same order with the same key made a second rollout", NO_KEYS);
  }
  if (second.debitMils && second.envelope.requestId !== first.envelope.requestId) {
    return failed(check, "The same rollout came back, but it was charged again", NO_KEYS);
  }
  return passed(check, "The same rollout came back. How long a key lasts is not tested");
}

async function checkFetching(transport: Transport, { id, video }: Envelope): Promise<Finding> {
  const check = "fetch by id";
  try {
    const found = !video && await findRollout(transport, id, {});
    if (!found) return failed(check, "The server does not know the rollout's id", NO_FETCHING);
    await downloadVideo(transport, found, {});
    return passed(check, "The video came back. How long it is kept is not tested");
  } catch (error) {
    return failed(check, messageOf(error), NO_FETCHING);
  }
}

function checkCharge(chargeMils: number, estimateMils: number): Finding {
  if (Number.isNaN(chargeMils)) return skipped("charge", "The server does not say what it charged");
  const [charge, estimate] = [chargeMils, estimateMils].map((mils) => formatUsd(toUsd(mils)));
  return chargeMils === estimateMils
    ? passed("charge", `${charge}, as estimated`)
    : failed("charge", `${charge}, but the estimate was ${estimate}`, WRONG_PRICE);
}

/** The vendor's documentation disagrees on whether a video includes its start frame. */
async function checkFrames(
  transport: Transport,
  envelope: Envelope,
  { arch }: ModelSpec,
): Promise<{ finding: Finding; frameCount?: number }> {
  try {
    const actionCount = arch.chunkSize || 1;
    const frameCount = inspectMp4(await downloadVideo(transport, envelope, {}))?.frameCount ?? 0;
    const detail = `${count(frameCount, "frame")} for ${count(actionCount, "action")}`;
    const isExpected = frameCount === actionCount || frameCount === actionCount + 1;
    const finding = isExpected ? passed("frames", detail) : failed("frames", detail, WRONG_VIDEO);
    return { finding, frameCount };
  } catch (error) {
    const advice = "Check that this machine may reach the host of the videos";
    return {
      finding: failed("frames", messageOf(error), { weakens: "No video is saved", advice }),
    };
  }
}
