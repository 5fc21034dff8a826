import type * as z from "zod/mini";
import { checkOptions, is } from "../base/arguments.ts";
import type { CallOptions } from "../http/request.ts";
import type { Transport } from "../http/transport.ts";
import { toUsd } from "../base/money.ts";
import { CALL_RULES, callJson, checkCallOptions } from "./call.ts";
import { fields, listOf, maybeNumber, number, text } from "./schema.ts";

/** The prepaid balance. */
export interface BillingBalance {
  /** The id of the account. */
  readonly customerId: string;
  /** The exact balance, in mils of $0.0001. */
  readonly balanceMils: number;
  /** The balance rounded to cents, for display. */
  readonly balanceCents: number;
  /** The exact balance, in dollars. */
  readonly balanceUsd: number;
}

/** A line of the ledger. */
export interface BillingTransaction {
  /** The id of the line. For a rollout, it is the request id. */
  readonly id: string;
  /** The time of the transaction, in Unix seconds. */
  readonly ts: number;
  /** The kind of transaction: `debit`, `credit` or `refund`. */
  readonly kind: string;
  /** The exact amount, in mils of $0.0001. It is negative for a debit. */
  readonly amountMils: number;
  /** The amount rounded to cents, for display. */
  readonly amountCents: number;
  /** The exact amount, in dollars. */
  readonly amountUsd: number;
  /** The exact balance after this transaction, in mils. */
  readonly balanceAfterMils: number;
  /** The balance after this transaction, rounded to cents for display. */
  readonly balanceAfterCents: number;
  /** The exact balance after this transaction, in dollars. */
  readonly balanceAfterUsd: number;
  /** What the transaction was for. */
  readonly detail: string;
}

/** A checkout page. The balance grows once someone pays there. */
export interface TopupSession {
  /** The checkout's id. */
  readonly sessionId: string;
  /** The URL of the page where the user pays. */
  readonly url: string;
  /** The amount to pay, in cents. */
  readonly amountCents: number;
  /** The amount to pay, in dollars. */
  readonly amountUsd: number;
  /** The id of the account. */
  readonly customerId: string;
}

/** Options for `billing.topup`. */
export interface TopupOptions extends CallOptions {
  /** The amount to add, from 5 to 10,000 dollars. */
  readonly amountUsd: number;
}

/** Options for `billing.transactions`. */
export interface TransactionsOptions extends CallOptions {
  /** The number of transactions to fetch. Defaults to 50. At most 200 are returned. */
  readonly limit?: number;
}

/** Prepaid credits. A deployment with no ledger answers each call with a 503. */
export interface Billing {
  /** Fetches the current balance. */
  balance(options?: CallOptions): Promise<BillingBalance>;
  /** Creates a checkout page. This call itself charges nothing. */
  topup(options: TopupOptions): Promise<TopupSession>;
  /** Fetches the latest transactions, newest first. */
  transactions(options?: TransactionsOptions): Promise<BillingTransaction[]>;
}

const MAX_TRANSACTIONS = 200;
const TOPUP_RULE = is.number("a number from 5 to 10,000", (usd) => usd >= 5 && usd <= 10_000);

/** Returns an amount in mils, cents and dollars. Older servers send only cents. */
function inAllUnits(mils: number | null, cents: number | null): [number, number, number] {
  const exact = mils ?? (cents ?? 0) * 100;
  return [exact, cents ?? Math.round(exact / 100), toUsd(exact)];
}

const balanceReply = fields({
  customerId: text,
  balanceMils: maybeNumber,
  balanceCents: maybeNumber,
  balanceUsd: number,
});

function toBalance(reply: z.output<typeof balanceReply>): BillingBalance {
  const cents = reply.balanceCents;
  const mils = reply.balanceMils ?? (cents === null ? Math.round(reply.balanceUsd * 10_000) : null);
  const [balanceMils, balanceCents, balanceUsd] = inAllUnits(mils, cents);
  return { ...reply, balanceMils, balanceCents, balanceUsd };
}

const ledgerLine = fields({
  id: text,
  ts: number,
  kind: text,
  amountMils: maybeNumber,
  amountCents: maybeNumber,
  balanceAfterMils: maybeNumber,
  balanceAfterCents: maybeNumber,
  detail: text,
});

function toTransaction(line: z.output<typeof ledgerLine>): BillingTransaction {
  const [amountMils, amountCents, amountUsd] = inAllUnits(line.amountMils, line.amountCents);
  const [mils, cents, usd] = inAllUnits(line.balanceAfterMils, line.balanceAfterCents);
  const after = { balanceAfterMils: mils, balanceAfterCents: cents, balanceAfterUsd: usd };
  return { ...line, amountMils, amountCents, amountUsd, ...after };
}

const ledger = fields({ transactions: listOf(ledgerLine) });
const checkout = fields({ sessionId: text, url: text, amountCents: maybeNumber, customerId: text });

/** Makes `client.billing`. */
export function createBilling(transport: Transport): Billing {
  return {
    async balance(options = {}): Promise<BillingBalance> {
      const action = "get the balance";
      checkCallOptions(action, options);
      const target = "/v1/billing/balance";
      return toBalance(await callJson(transport, { ...options, action, target }, balanceReply));
    },
    async topup(options): Promise<TopupSession> {
      const action = "top up";
      checkOptions(action, options, { amountUsd: is.required(TOPUP_RULE), ...CALL_RULES });
      const json = { amount_cents: Math.round(options.amountUsd * 100) };
      const target = "/v1/billing/topup";
      const request = { ...options, action, method: "POST", target, json } as const;
      const reply = await callJson(transport, request, checkout);
      const amountCents = reply.amountCents ?? json.amount_cents;
      return { ...reply, amountCents, amountUsd: amountCents / 100 };
    },
    async transactions(options = {}): Promise<BillingTransaction[]> {
      const action = "get the transactions";
      checkOptions(action, options, { limit: is.positiveInteger, ...CALL_RULES });
      const limit = Math.min(options.limit ?? 50, MAX_TRANSACTIONS);
      const target = `/v1/billing/transactions?limit=${limit}`;
      const { transactions } = await callJson(transport, { ...options, action, target }, ledger);
      return transactions.map(toTransaction);
    },
  };
}
