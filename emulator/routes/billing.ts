import { Hono } from "hono";
import { randomHex } from "../../src/base/bytes.ts";
import { CUSTOMER_ID, type Engine, type RequestEnv } from "../service/engine.ts";
import { HttpError, invalidField } from "../service/http_error.ts";

/** Creates the routes for the balance, transactions and top-ups. Opening a checkout URL pays it. */
export function billingRoutes(engine: Engine): Hono<RequestEnv> {
  const { account } = engine;
  const customer_id = CUSTOMER_ID;
  const unpaidCents = new Map<string, number>();

  return new Hono<RequestEnv>()
    .use("/v1/billing/*", (_, next) => {
      if (engine.options.billing === false) {
        throw new HttpError(503, "This deployment has no ledger");
      }
      return next();
    })
    .get("/v1/billing/balance", (c) => {
      const balance = engine.amountFields("balance", account.balanceMils);
      const balance_usd = (balance.balance_mils ?? balance.balance_cents * 100) / 10_000;
      return c.json({ customer_id, ...balance, balance_usd });
    })
    .get("/v1/billing/transactions", (c) => {
      const limit = Number(c.req.query("limit") ?? 50);
      if (!Number.isInteger(limit) || limit < 1) {
        throw invalidField("limit", "Expected a positive integer");
      }
      const transactions = account.entries.slice(-Math.min(limit, 200)).reverse().map(
        ({ amountMils, balanceAfterMils, ...entry }) => ({
          ...entry,
          ...engine.amountFields("amount", amountMils),
          ...engine.amountFields("balance_after", balanceAfterMils),
        }),
      );
      return c.json({ customer_id, transactions });
    })
    .post("/v1/billing/topup", async (c) => {
      const { amount_cents } = Object(await c.req.json().catch(() => null));
      if (!Number.isInteger(amount_cents) || amount_cents < 500 || amount_cents > 1_000_000) {
        throw invalidField("amount_cents", "Expected an integer from 500 to 1000000");
      }
      const session_id = `cs_${randomHex(24)}`;
      unpaidCents.set(session_id, amount_cents);
      const url = new URL(`/checkout/${session_id}`, c.req.url).href;
      return c.json({ session_id, url, amount_cents, customer_id });
    })
    .get("/checkout/:id", (c) => {
      const id = c.req.param("id");
      const cents = unpaidCents.get(id);
      if (cents === undefined) throw new HttpError(404, "No such checkout, or it is paid already");
      unpaidCents.delete(id);
      account.credit(id, cents * 100);
      return c.text("The emulator has added the credit. No money has moved.\n");
    });
}
