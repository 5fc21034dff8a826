// Writes the ids of a parquet column as text, where a number or a `Date` would change them.
import type { SchemaElement } from "hyparquet";
import { decodeText, encodeText, equalBytes } from "../../src/base/bytes.ts";
import { asStored } from "./parquet_decoder.ts";
import type { Decoder } from "./parquet_page.ts";

/** How to read a column of ids. */
export interface IdReader {
  /** Changes a decoder, so that it rounds nothing. */
  adapt(decoder: Decoder): Decoder;
  /** Converts a decoded cell, which is not null. */
  toId(cell: unknown): unknown;
}

const NANOS = { MILLIS: 1_000_000n, MICROS: 1000n, NANOS: 1n } as const;
const MAX_FLOAT_DIGITS = 9;

const EXACT_DATES = {
  // Users have stored ids in which a date is its midnight, so that form must stay.
  dateFromDays: (days: number): string | null => toIso(days * 86_400_000),
  timestampFromMilliseconds: (millis: bigint) => formatTimestamp(millis * NANOS.MILLIS),
  timestampFromMicroseconds: (micros: bigint) => formatTimestamp(micros * NANOS.MICROS),
  timestampFromNanoseconds: formatTimestamp,
};

/** Returns the way to read the ids in a column of this type. */
export function idReaderFor(element: SchemaElement): IdReader {
  const { type, converted_type, logical_type } = element;
  const stored = (decoder: Decoder): Decoder => ({ ...decoder, element: asStored(element) });
  if (converted_type === "DECIMAL" || logical_type?.type === "DECIMAL") {
    const scale = logical_type?.type === "DECIMAL" ? logical_type.scale : element.scale ?? 0;
    return { adapt: stored, toId: (cell) => formatDecimal(toBigInt(cell), scale) };
  }
  if (logical_type?.type === "TIME") {
    return { adapt: stored, toId: (cell) => formatTime(toBigInt(cell) * NANOS[logical_type.unit]) };
  }
  return {
    adapt: (decoder) => ({ ...decoder, parsers: { ...decoder.parsers, ...EXACT_DATES } }),
    toId(cell) {
      if (cell instanceof Uint8Array) return formatBytes(cell);
      return type === "FLOAT" && typeof cell === "number" ? shortestFloat(cell) : cell;
    },
  };
}

/** Converts an integer, or the bytes of one in big-endian two's complement. */
function toBigInt(cell: unknown): bigint {
  if (!(cell instanceof Uint8Array)) return BigInt(cell as number);
  return BigInt.asIntN(cell.length * 8, cell.reduce((sum, byte) => sum << 8n | BigInt(byte), 0n));
}

function formatDecimal(unscaled: bigint, scale: number): string {
  if (unscaled < 0n) return `-${formatDecimal(-unscaled, scale)}`;
  const digits = String(unscaled).padStart(scale + 1, "0");
  return scale > 0 ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits;
}

/** Writes a time in UTC, with three digits after the seconds, or six or nine if it needs them. */
function formatTimestamp(nanos: bigint): string | null {
  const rest = (nanos % NANOS.MILLIS + NANOS.MILLIS) % NANOS.MILLIS;
  const moreDigits = String(rest).padStart(6, "0").replace(/(000)+$/, "");
  return toIso(Number((nanos - rest) / NANOS.MILLIS))?.replace("Z", `${moreDigits}Z`) ?? null;
}

function formatTime(nanos: bigint): string | undefined {
  return formatTimestamp(nanos)?.split("T")[1].replace(/(\.000)?Z$/, "");
}

/** Returns `null` for a time that is out of the range of `Date`. */
function toIso(millis: number): string | null {
  return new Date(millis).toJSON();
}

/** Reads bytes as UTF-8, or writes them in hex if they are not that. */
function formatBytes(bytes: Uint8Array): string {
  const text = decodeText(bytes);
  if (equalBytes(encodeText(text), bytes) && !/\p{Cc}/u.test(text)) return text;
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/**
 * Returns the shortest number that is stored as this float32, such as 1.1 for 1.100000023841858.
 */
function shortestFloat(value: number): number {
  if (Number.isInteger(value)) return value;
  for (let digits = 1; digits <= MAX_FLOAT_DIGITS; digits++) {
    const shorter = Number(value.toPrecision(digits));
    if (Math.fround(shorter) === value) return shorter;
  }
  return value;
}
