import * as z from "zod/mini";
import { checkOptions, is, type Rule } from "../base/arguments.ts";
import type { CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { toUsd } from "../base/money.ts";
import { CALL_RULES, callJson, checkCallOptions } from "./call.ts";
import { fields, listOf, maybeNumber, number, type Schema, text } from "./schema.ts";

/** The prepaid balance. */
export interface BillingBalance {
  /** The account. */
  readonly customerId: string;
  /** Exact, in mils of $0.0001. */
  readonly balanceMils: number;
  /** Rounded, for display. */
  readonly balanceCents: number;
  /** Derived from the mils. */
  readonly balanceUsd: number;
}

/** A line of the ledger. */
export interface BillingTransaction {
  /** For a rollout, its request id. */
  readonly id: string;
  /** When, in Unix seconds. */
  readonly ts: number;
  /** `debit`, `credit` or `refund`. */
  readonly kind: string;
  /** Exact, and negative for a debit. */
  readonly amountMils: number;
  /** Rounded, for display. */
  readonly amountCents: number;
  /** Derived from the mils. */
  readonly amountUsd: number;
  /** The exact balance after this line. */
  readonly balanceAfterMils: number;
  /** Rounded, for display. */
  readonly balanceAfterCents: number;
  /** Derived from the mils. */
  readonly balanceAfterUsd: number;
  /** What it was for. */
  readonly detail: string;
}

/** A checkout page. The balance grows once someone pays there. */
export interface TopupSession {
  /** The checkout's id. */
  readonly sessionId: string;
  /** The page to open. */
  readonly url: string;
  /** The amount to pay. */
  readonly amountCents: number;
  /** The same in dollars. */
  readonly amountUsd: number;
  /** The account. */
  readonly customerId: string;
}

/** Options for `billing.topup`. */
export interface TopupOptions extends CallOptions {
  /** From 5 to 10,000. */
  readonly amountUsd: number;
}

/** Options for `billing.transactions`. */
export interface TransactionsOptions extends CallOptions {
  /** How many lines. Defaults to 50; more than 200 counts as 200. */
  readonly limit?: number;
}

/** Prepaid credits. A deployment with no ledger answers each call with a 503. */
export interface Billing {
  /** The current balance. */
  balance(options?: CallOptions): Promise<BillingBalance>;
  /** Opens a checkout page. This call itself charges nothing. */
  topup(options: TopupOptions): Promise<TopupSession>;
  /** The latest lines of the ledger, newest first. */
  transactions(options?: TransactionsOptions): Promise<BillingTransaction[]>;
}

const MAX_TRANSACTIONS = 200;
const TOPUP_RULE: Rule = {
  expected: "a number from 5 to 10,000",
  accepts: (usd) => typeof usd === "number" && usd >= 5 && usd <= 10_000,
  required: true,
};

/** An amount in mils, cents and dollars. Older servers send cents only. */
function inAllUnits(mils: number | null, cents: number | null): [number, number, number] {
  const exact = mils ?? (cents ?? 0) * 100;
  return [exact, cents ?? Math.round(exact / 100), toUsd(exact)];
}

const balance: Schema<BillingBalance> = z.pipe(
  fields({
    customerId: text,
    balanceMils: maybeNumber,
    balanceCents: maybeNumber,
    balanceUsd: number,
  }),
  z.transform((told) => {
    const cents = told.balanceCents;
    const mils = told.balanceMils ?? (cents === null ? Math.round(told.balanceUsd * 10_000) : null);
    const [balanceMils, balanceCents, balanceUsd] = inAllUnits(mils, cents);
    return { ...told, balanceMils, balanceCents, balanceUsd };
  }),
);

const transaction: Schema<BillingTransaction> = z.pipe(
  fields({
    id: text,
    ts: number,
    kind: text,
    amountMils: maybeNumber,
    amountCents: maybeNumber,
    balanceAfterMils: maybeNumber,
    balanceAfterCents: maybeNumber,
    detail: text,
  }),
  z.transform((told) => {
    const [amountMils, amountCents, amountUsd] = inAllUnits(told.amountMils, told.amountCents);
    const [balanceAfterMils, balanceAfterCents, balanceAfterUsd] = inAllUnits(
      told.balanceAfterMils,
      told.balanceAfterCents,
    );
    const after = { balanceAfterMils, balanceAfterCents, balanceAfterUsd };
    return { ...told, amountMils, amountCents, amountUsd, ...after };
  }),
);

const ledger = fields({ transactions: listOf(transaction) });
const checkout = fields({ sessionId: text, url: text, amountCents: maybeNumber, customerId: text });

/** Makes `client.billing`. */
export function createBilling(transport: Transport): Billing {
  return {
    async balance(options = {}): Promise<BillingBalance> {
      const action = "get the balance";
      const request = { ...checkCallOptions(action, options), action };
      return await callJson(transport, { ...request, target: "/v1/billing/balance" }, balance);
    },
    async topup(options): Promise<TopupSession> {
      const action = "top up";
      checkOptions(action, options, { amountUsd: TOPUP_RULE, ...CALL_RULES });
      const json = { amount_cents: Math.round(options.amountUsd * 100) };
      const request = { ...options, action, target: "/v1/billing/topup", json };
      const told = await callJson(transport, { ...request, method: "POST" }, checkout);
      const amountCents = told.amountCents ?? json.amount_cents;
      return { ...told, amountCents, amountUsd: amountCents / 100 };
    },
    async transactions(options = {}): Promise<BillingTransaction[]> {
      const action = "get the transactions";
      checkOptions(action, options, { limit: is.positiveInteger, ...CALL_RULES });
      const limit = Math.min(options.limit ?? 50, MAX_TRANSACTIONS);
      const target = `/v1/billing/transactions?limit=${limit}`;
      return (await callJson(transport, { ...options, action, target }, ledger)).transactions;
    },
  };
}
