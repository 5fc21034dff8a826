// Finds the Hub's address and the token in the same places as Python's `huggingface_hub`.
import { is } from "../../src/base/arguments.ts";
import { InputValidationError } from "../../src/base/errors.ts";
import { builtin, env, hasDisk, permissionAdvice } from "../../src/base/host.ts";
import { warn } from "../../src/base/log.ts";
import { describe, redact, unpaste } from "../../src/base/text.ts";
import { toHttpUrl } from "../../src/http/exchange.ts";

/** How to reach the Hugging Face Hub. */
export interface HubOptions {
  /** Defaults to `HF_TOKEN`, then to what `hf auth login` saved. Public datasets need none. */
  readonly token?: string;
  /** Defaults to `HF_ENDPOINT`, then to `https://huggingface.co`. */
  readonly endpoint?: string;
  /** How long one request may take, body included. Defaults to 120,000. */
  readonly timeoutMs?: number;
  /** Sends the requests in place of the global `fetch`. */
  readonly fetch?: (url: string, init: RequestInit) => Response | Promise<Response>;
}

/** The rules for {@linkcode HubOptions}. */
export const HUB_RULES = {
  token: is.string,
  endpoint: is.text,
  timeoutMs: is.positive,
  fetch: is.callable,
} as const;

function variable(name: string): string | undefined {
  return unpaste(env(name));
}

function pathVariable(name: string): string | undefined {
  return variable(name)?.replace(/^~(?=$|[/\\])/, homeFolder);
}

// This avoids `os.homedir()`, which needs an extra permission on Deno.
function homeFolder(): string {
  return variable("HOME") ?? variable("USERPROFILE") ?? ".";
}

/** The folder that Hugging Face's tools keep their files in. */
export function hubHome(): string {
  return pathVariable("HF_HOME") ??
    `${pathVariable("XDG_CACHE_HOME") ?? `${homeFolder()}/.cache`}/huggingface`;
}

/** The Hub's address, with no trailing slash. */
export function resolveEndpoint(options: HubOptions): string {
  const text = unpaste(options.endpoint) ?? variable("HF_ENDPOINT") ?? publicHub();
  const url = toHttpUrl(text);
  if (url) return url.origin + url.pathname.replace(/\/+$/, "");
  throw new InputValidationError(
    "Cannot use the Hub's address: expected one that starts with https:// or http://, " +
      `received ${describe(redact(text))}. Check "endpoint" and HF_ENDPOINT`,
  );
}

/** The public Hub's address. It warns if the user may have named a private one. */
function publicHub(): string {
  const advice = permissionAdvice("HF_ENDPOINT");
  if (advice) warn(`Using the public Hub, because ${advice}, or pass "endpoint"`);
  return "https://huggingface.co";
}

/** Finds the token in the options, the environment or the saved login. */
export async function findToken(options: HubOptions): Promise<string | undefined> {
  const token = unpaste(options.token) ?? variable("HF_TOKEN") ??
    variable("HUGGING_FACE_HUB_TOKEN") ?? unpaste(await readLogin());
  if (token === undefined || /^[\x21-\x7e]+$/.test(token)) return token;
  throw new InputValidationError(
    "Cannot use the Hub token: it contains a space or another invalid character. Copy it again",
  );
}

async function readLogin(): Promise<string | undefined> {
  if (!hasDisk()) return undefined;
  const path = pathVariable("HF_TOKEN_PATH") ?? `${hubHome()}/token`;
  return await builtin("node:fs").promises.readFile(path, "utf8").catch(() => undefined);
}
