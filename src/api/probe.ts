// Finds out whether the engine answers. Nothing in this file costs money.
import { DreamError } from "../base/errors.ts";
import type { Transport } from "../http/transport.ts";
import { isOlderServer } from "./order.ts";

const TIMEOUT_MS = 30_000;

/**
 * Resolves to the error that shows the engine to be away, or to `undefined` if it answers. The
 * catalog may answer while the route that sells rollouts does not, so that route is tried too. It
 * gets a form with no frame and no actions, which the engine can only refuse.
 */
export async function probeEngine(
  transport: Transport,
  signal?: AbortSignal,
): Promise<DreamError | undefined> {
  const timeoutMs = Math.min(transport.config.timeoutMs, TIMEOUT_MS);
  const request = { action: "reach the engine", isProbe: true, timeoutMs, signal };
  const target = isOlderServer(transport) ? "/v1/predict" : "/v1/rollouts";
  try {
    await transport.send({ ...request, target: "/v1/models" });
    await transport.send({ ...request, target, method: "POST", form: { params: "{}" } });
  } catch (error) {
    if (!(error instanceof DreamError)) throw error;
    if (error.isTransient) return error;
  }
}
