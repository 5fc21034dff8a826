import { InputValidationError } from "./errors.ts";
import { describe } from "./text.ts";

/** What an argument must be. `accepts` tests it, and `expected` says the same in a message. */
export interface Rule {
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
  readonly required?: boolean;
}

function number(expected: string, accepts: (value: number) => boolean): Rule {
  return { expected, accepts: (value) => typeof value === "number" && accepts(value) };
}

function withMethods(expected: string, ...names: readonly string[]): Rule {
  const accepts = (value: unknown): boolean =>
    names.every((name) => typeof Object(value)[name] === "function");
  return { expected, accepts };
}

/** The common rules, and the functions that make others. */
export const is = {
  integer: number("an integer", Number.isSafeInteger),
  positiveInteger: number("a positive integer", (n) => Number.isSafeInteger(n) && n > 0),
  count: number("an integer of 0 or more", (n) => Number.isSafeInteger(n) && n >= 0),
  finite: number("a finite number", Number.isFinite),
  positive: number("a number above 0", (n) => n > 0),
  nonNegative: number("a number of 0 or more", (n) => n >= 0),
  finiteNonNegative: number("a finite number of 0 or more", (n) => n >= 0 && n < Infinity),
  boolean: { expected: "true or false", accepts: (v: unknown): boolean => typeof v === "boolean" },
  string: { expected: "a string", accepts: (v: unknown): boolean => typeof v === "string" },
  text: {
    expected: "a string that is not empty",
    accepts: (v: unknown): boolean => typeof v === "string" && v !== "",
  },
  bytes: { expected: "a Uint8Array", accepts: (v: unknown): boolean => v instanceof Uint8Array },
  path: {
    expected: "a path or a file URL",
    accepts: (v: unknown): boolean => (typeof v === "string" && v !== "") || v instanceof URL,
  },
  callable: { expected: "a function", accepts: (v: unknown): boolean => typeof v === "function" },
  object: {
    expected: "an object",
    accepts: (v: unknown): boolean => typeof v === "object" && v !== null,
  },
  signal: withMethods("an AbortSignal", "throwIfAborted"),
  /** Accepts any value. It is for an option that is checked later, where it is used. */
  anything: { expected: "anything", accepts: (): boolean => true },
  number,
  withMethods,
  oneOf: (...choices: readonly string[]): Rule => ({
    expected: choices.map(describe).join(" or "),
    accepts: (value) => choices.includes(value as string),
  }),
  required: (rule: Rule): Rule => ({ ...rule, required: true }),
} as const;

/** Throws an `InputValidationError` unless the value follows the rule. */
export function checkArgument(action: string, name: string, value: unknown, rule: Rule): void {
  if (rule.accepts(value)) return;
  throw new InputValidationError(
    `Cannot ${action}: "${name}" must be ${rule.expected}, received ${describe(value)}`,
  );
}

/**
 * Checks each option against its rule. An unknown name is refused too, since a mistyped
 * `maxCostUsd` would otherwise be a run with no cap.
 */
export function checkOptions<T extends object>(
  action: string,
  options: T,
  rules: { readonly [K in keyof T]-?: Rule },
): void {
  checkArgument(action, "options", options, is.object);
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || Object.hasOwn(rules, name)) continue;
    throw new InputValidationError(
      `Cannot ${action}: there is no option ${describe(name)}. ` +
        `The options are ${Object.keys(rules).join(", ")}`,
    );
  }
  for (const [name, rule] of Object.entries<Rule>(rules)) {
    const value = options[name as keyof T];
    if (value !== undefined || rule.required) checkArgument(action, name, value, rule);
  }
}
