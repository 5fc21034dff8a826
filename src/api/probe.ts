// Finds out whether the engine answers. Nothing in this file costs money.
import { DreamError } from "../base/errors.ts";
import type { ApiRequest } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { isOlderServer } from "./order.ts";

const TIMEOUT_MS = 30_000;

function probeOptions(transport: Transport, signal?: AbortSignal): Omit<ApiRequest, "target"> {
  const timeoutMs = Math.min(transport.config.timeoutMs, TIMEOUT_MS);
  return { action: "reach the engine", isProbe: true, timeoutMs, signal };
}

/** Sends an order with no frame and no actions, which the engine can only refuse. */
export async function sendEmptyOrder(transport: Transport, signal?: AbortSignal): Promise<void> {
  const target = isOlderServer(transport) ? "/v1/predict" : "/v1/rollouts";
  const form = { params: "{}" };
  await transport.send({ ...probeOptions(transport, signal), target, method: "POST", form });
}

/**
 * Resolves to the error that shows the engine to be away, or to `undefined` if it answers. The
 * catalog may answer while the route that sells rollouts does not, so that route is tried too.
 */
export async function probeEngine(
  transport: Transport,
  signal?: AbortSignal,
): Promise<DreamError | undefined> {
  try {
    await transport.send({ ...probeOptions(transport, signal), target: "/v1/models" });
    await sendEmptyOrder(transport, signal);
  } catch (error) {
    if (!(error instanceof DreamError)) throw error;
    if (error.isTransient) return error;
  }
}
