// These are control codes, line separators and the marks that reorder text on a screen.
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const URL_SECRETS = /\b((?:https?|wss?):\/\/)(?:[^\s/@"'<>]*@)?([^\s?"'<>]*)(\?[^\s"'<>)]*)?/gi;

/** Escapes the characters that a terminal would obey and not show. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Cuts text to a length, marking the cut. */
export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

/** Describes any value for a message. The text is short and safe to print. */
export function describe(value: unknown): string {
  if (typeof value === "string") return printable(JSON.stringify(shorten(value, 200)));
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) return `an array of ${value.length}`;
  const name = value.constructor?.name;
  return name && name !== "Object" ? `an instance of ${name}` : "an object";
}

/** Shows the first few of some values, and counts the rest. */
export function describeSome(values: readonly unknown[], most: number = 5): string {
  const shown = values.slice(0, most).map(describe).join(", ");
  return values.length > most ? `${shown} and ${values.length - most} more` : shown;
}

/** Counts a regular noun, as `1 row` or `1,200 rows`. */
export function count(amount: number, noun: string): string {
  return `${String(amount).replace(/\B(?=(\d{3})+$)/g, ",")} ${noun}${amount === 1 ? "" : "s"}`;
}

/** Writes a size for a message. */
export function formatBytes(size: number): string {
  if (size < 1024) return count(size, "byte");
  const [divisor, unit] = size < 1024 ** 2 ? [1024, "KiB"] : [1024 ** 2, "MiB"];
  return `${Number((size / divisor).toFixed(1))} ${unit}`;
}

/** Removes the given secrets, and the password and query (the signature) of every URL. */
export function redact(text: string, secrets: readonly (string | undefined)[] = []): string {
  for (const secret of secrets) {
    // A very short secret is only a placeholder, and hiding it would damage ordinary words.
    if (secret && secret.length >= 6) text = text.replaceAll(secret, "[hidden]");
  }
  return text.replace(URL_SECRETS, "$1$2");
}

/** Returns the message of anything thrown, and of its cause, as text that is safe to print. */
export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return describe(error);
  const { message, cause } = error;
  const adds = cause instanceof Error && cause.message && !message.includes(cause.message);
  return printable(redact(adds ? `${message} (${cause.message})` : message || error.name));
}

/** Removes the spaces and quotes around a pasted value. Returns `undefined` if nothing is left. */
export function unpaste(value: string | null | undefined): string | undefined {
  return value?.replace(/^[\s\u200b"'`“”‘’]+|[\s\u200b"'`“”‘’]+$/g, "") || undefined;
}
