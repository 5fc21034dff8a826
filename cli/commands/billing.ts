import type { Command } from "commander";
import { InputValidationError } from "../../mod.ts";
import { is } from "../../src/base/arguments.ts";
import { formatUsd } from "../../src/base/money.ts";
import { type ClientFlags, withClient, withClientFlags } from "../connect.ts";
import { UsageError } from "../exit.ts";
import { numberParser, parseDollars, withExamples } from "../flags.ts";
import { print, printJson, printMessage, printTable } from "../output.ts";

/** Adds `dream balance`. */
export function addBalance(program: Command): void {
  const command = program.command("balance").description("show the prepaid balance");
  withExamples(withClientFlags(command), ["dream balance"]).action((flags: ClientFlags) =>
    withClient(flags, async (client) => {
      const balance = await client.billing.balance();
      if (flags.json) printJson(balance);
      else print(formatUsd(balance.balanceUsd));
    })
  );
}

/** Adds `dream transactions`. */
export function addTransactions(program: Command): void {
  const command = program.command("transactions")
    .description("list the latest charges, credits and refunds")
    .option("--limit <n>", "how many, up to 200 (default: 50)", numberParser(is.positiveInteger));
  withExamples(withClientFlags(command), ["dream transactions --limit 10"]);
  command.action((flags: ClientFlags & { limit?: number }) =>
    withClient(flags, async (client) => {
      const transactions = await client.billing.transactions({ limit: flags.limit });
      if (flags.json) return printJson({ transactions });
      printTable([
        ["TIME (UTC)", "KIND", "AMOUNT", "BALANCE", "ID"],
        ...transactions.map(({ ts, kind, amountUsd, balanceAfterUsd, id }) => [
          new Date(ts * 1000).toJSON()?.slice(0, 19).replace("T", " ") ?? ts,
          kind,
          formatUsd(amountUsd),
          formatUsd(balanceAfterUsd),
          id,
        ]),
      ]);
    })
  );
}

/** Adds `dream topup`. */
export function addTopup(program: Command): void {
  const command = program.command("topup")
    .description("get a checkout page that adds to the balance")
    .argument("<USD>", "from 5 to 10000", parseDollars);
  withExamples(withClientFlags(command), ["dream topup 25"]);
  command.action((amountUsd: number, flags: ClientFlags) =>
    withClient(flags, async (client) => {
      const checkout = await client.billing.topup({ amountUsd }).catch((error) => {
        throw error instanceof InputValidationError ? new UsageError(error.message) : error;
      });
      if (flags.json) return printJson(checkout);
      printMessage(`Open this page to pay $${checkout.amountUsd.toFixed(2)}:`);
      print(checkout.url);
    })
  );
}
