// The checks that cost nothing.
import { getCatalog } from "../../src/api/catalog.ts";
import { sendEmptyOrder } from "../../src/api/probe.ts";
import { AuthError, InsufficientCreditsError, ValidationError } from "../../src/base/errors.ts";
import { formatUsd } from "../../src/base/money.ts";
import { messageOf } from "../../src/base/text.ts";
import { type Engine, requireEngine } from "../../src/bulk/engine.ts";
import { Client } from "../../src/client.ts";
import type { Transport } from "../../src/http/transport.ts";
import { failed, type Finding, passed, skipped } from "./finding.ts";

const NOTHING_WORKS = "Nothing can be bought";

/** What the free checks found. */
export interface FreeChecks {
  readonly findings: readonly Finding[];
  /** The model and its price. It is present only if the paid checks can go ahead. */
  readonly engine?: Engine;
}

/** Checks the address, the key, the balance and the model. */
export async function runFreeChecks(client: Client, spec: string | undefined): Promise<FreeChecks> {
  const transport = Client.transportOf(client);
  const address = await checkAddress(transport);
  if (address.status === "failed") return { findings: [address] };
  const key = await checkKey(transport);
  if (key.status === "failed") return { findings: [address, key] };
  const balance = await checkBalance(client);
  const { finding, engine } = await checkModel(transport, spec);
  const findings = [address, key, balance, finding];
  return { findings, engine: balance.status === "failed" ? undefined : engine };
}

async function checkAddress(transport: Transport): Promise<Finding> {
  const { baseUrl } = transport.config;
  try {
    const { emulated } = await getCatalog(transport, {});
    return passed("address", `${baseUrl} answers${emulated ? ", and is the emulator" : ""}`);
  } catch (error) {
    if (error instanceof AuthError) return passed("address", `${baseUrl} answers`);
    const advice = "Check DREAM_BASE_URL, --base-url and the network";
    return failed("address", messageOf(error), { weakens: NOTHING_WORKS, advice });
  }
}

/** Sends the empty order with which a run probes the engine. The key is checked before the form. */
async function checkKey(transport: Transport): Promise<Finding> {
  try {
    await sendEmptyOrder(transport);
    return failed("key", "The server accepted an order that has no frame and no actions", {
      weakens: "A run's probes during an outage may cost money",
      advice: "Add --outage-wait-ms 0 to each run, and tell the vendor",
    });
  } catch (error) {
    if (error instanceof ValidationError && !error.isTransient) {
      return passed("key", "The server accepts it");
    }
    if (error instanceof InsufficientCreditsError) return passed("key", "The server accepts it");
    const advice = error instanceof AuthError
      ? "Set DREAM_API_KEY to a valid key"
      : "Try again later";
    return failed("key", messageOf(error), { weakens: NOTHING_WORKS, advice });
  }
}

async function checkBalance(client: Client): Promise<Finding> {
  try {
    const { balanceUsd } = await client.billing.balance();
    if (balanceUsd > 0) return passed("balance", formatUsd(balanceUsd));
    const advice = 'Add to it with "dream topup 25"';
    return failed("balance", formatUsd(balanceUsd), { weakens: NOTHING_WORKS, advice });
  } catch (error) {
    // A development server may have no billing.
    return skipped("balance", messageOf(error));
  }
}

async function checkModel(
  transport: Transport,
  spec: string | undefined,
): Promise<{ finding: Finding; engine?: Engine }> {
  try {
    const engine = await requireEngine(transport, { spec });
    const { model: { slug }, pricePerFrameUsd, priceAssumed } = engine;
    const finding = priceAssumed
      ? failed("model", `${slug} is active, but the server names no price`, {
        weakens: "No cap can be kept, so a run with --max-cost or --budget is refused",
        advice: "Bound each run with --limit",
      })
      : passed("model", `${slug} is active, at ${formatUsd(pricePerFrameUsd)} a frame`);
    return { finding, engine };
  } catch (error) {
    const advice = 'Choose an active model from "dream models"';
    return { finding: failed("model", messageOf(error), { weakens: NOTHING_WORKS, advice }) };
  }
}
