import { toUsd } from "./money.ts";
import type { PredictManyResult } from "./run_result.ts";
import { messageOf } from "./text.ts";

/** What a {@linkcode DreamError} can carry besides its message. */
export interface DreamErrorOptions {
  /** The HTTP status of the reply. */
  readonly statusCode?: number | null;
  /** The engine's id for the request. */
  readonly requestId?: string | null;
  /** The start of the reply's body. */
  readonly body?: string | null;
  /** Whether the service seems to be away for now. Defaults to what the cause says, or `false`. */
  readonly isTransient?: boolean;
  /** The error that led to this one. */
  readonly cause?: unknown;
}

/** The base of every error that this package raises. */
export class DreamError extends Error {
  /** The name of the class. It is spelled out, so that it survives minification. */
  override readonly name: string = "DreamError";
  /** A stable word for the kind of error. */
  readonly code: string = "dream";
  /** The HTTP status, or `null` when there was no reply. */
  readonly statusCode: number | null;
  /** The engine's id for the request, to quote to its support. */
  readonly requestId: string | null;
  /** The start of the reply's body, with API keys and signed URLs removed. */
  readonly body: string | null;
  /** Whether the service seemed to be away, so that the same call may succeed later. */
  isTransient: boolean;
  /** How many times the request was tried; 0 if it was never sent. */
  attempts: number = 0;
  /** What a bulk run had done when this error halted it. */
  declare result?: PredictManyResult;

  /** Makes an error by hand, for instance to test a handler. */
  constructor(message: string, options: DreamErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.statusCode = options.statusCode ?? null;
    this.requestId = options.requestId ?? null;
    this.body = options.body ?? null;
    this.isTransient = options.isTransient ?? isTransient(options.cause);
  }

  /** Returns the fields that are worth storing. Unlike a plain `Error`, it includes the message. */
  toJSON(): Pick<DreamError, "name" | "code" | "message" | "statusCode" | "requestId"> {
    const { name, code, message, statusCode, requestId } = this;
    return { name, code, message, statusCode, requestId };
  }
}

/** The API key is missing, wrong or not allowed to do this (401, 403). */
export class AuthError extends DreamError {
  /** `"AuthError"` */
  override readonly name: string = "AuthError";
  /** `"auth"` */
  override readonly code: string = "auth";
}

/** Options for {@linkcode InsufficientCreditsError}. */
export interface InsufficientCreditsErrorOptions extends DreamErrorOptions {
  /** The balance, in mils. */
  readonly balanceMils?: number;
  /** The price of the refused request, in mils. */
  readonly requestedMils?: number;
}

/** The balance does not cover the request (402). Nothing was charged. */
export class InsufficientCreditsError extends DreamError {
  /** `"InsufficientCreditsError"` */
  override readonly name: string = "InsufficientCreditsError";
  /** `"insufficient_credits"` */
  override readonly code: string = "insufficient_credits";
  /** The balance, in mils of $0.0001. */
  readonly balanceMils: number;
  /** The price of the refused request, in mils. */
  readonly requestedMils: number;
  /** The balance, to the nearest cent. */
  readonly balanceCents: number;
  /** The price of the refused request, rounded up to a cent. */
  readonly requestedCents: number;
  /** The balance, in dollars. */
  readonly balanceUsd: number;
  /** The price of the refused request, in dollars. */
  readonly requestedUsd: number;

  /** Makes an error by hand, for instance to test a handler. */
  constructor(message: string, options: InsufficientCreditsErrorOptions = {}) {
    super(message, { statusCode: 402, ...options });
    this.balanceMils = options.balanceMils ?? 0;
    this.requestedMils = options.requestedMils ?? 0;
    this.balanceCents = Math.round(this.balanceMils / 100);
    this.requestedCents = Math.ceil(this.requestedMils / 100);
    this.balanceUsd = toUsd(this.balanceMils);
    this.requestedUsd = toUsd(this.requestedMils);
  }
}

/** Options for {@linkcode RateLimitError}. */
export interface RateLimitErrorOptions extends DreamErrorOptions {
  /** The wait that the server asked for. */
  readonly retryAfterMs?: number | null;
}

/** The server kept asking for fewer requests (429). */
export class RateLimitError extends DreamError {
  /** `"RateLimitError"` */
  override readonly name: string = "RateLimitError";
  /** `"rate_limit"` */
  override readonly code: string = "rate_limit";
  /** The wait that the server asked for, if it named one. */
  readonly retryAfterMs: number | null;

  /** Makes an error by hand, for instance to test a handler. */
  constructor(message: string, options: RateLimitErrorOptions = {}) {
    super(message, { statusCode: 429, ...options });
    this.retryAfterMs = options.retryAfterMs ?? null;
  }
}

/** The catalog has no model with that slug. */
export class ModelNotFoundError extends DreamError {
  /** `"ModelNotFoundError"` */
  override readonly name: string = "ModelNotFoundError";
  /** `"model_not_found"` */
  override readonly code: string = "model_not_found";
}

/** The server refused the request (a 4xx that has no class of its own). */
export class ValidationError extends DreamError {
  /** `"ValidationError"` */
  override readonly name: string = "ValidationError";
  /** `"validation"` */
  override readonly code: string = "validation";
}

/** The server failed (5xx), could not be reached, timed out or sent an unreadable reply. */
export class ServerError extends DreamError {
  /** `"ServerError"` */
  override readonly name: string = "ServerError";
  /** `"server"` */
  override readonly code: string = "server";
}

/** The server answered 200, but what it made is not a whole video. */
export class EngineError extends DreamError {
  /** `"EngineError"` */
  override readonly name: string = "EngineError";
  /** `"engine"` */
  override readonly code: string = "engine";
}

/** The model is in the catalog, but this server does not run it. Nothing was sent. */
export class ModelNotActiveError extends DreamError {
  /** `"ModelNotActiveError"` */
  override readonly name: string = "ModelNotActiveError";
  /** `"model_not_active"` */
  override readonly code: string = "model_not_active";
}

/** An argument, a frame or an array of actions is not usable. Nothing was charged. */
export class InputValidationError extends DreamError {
  /** `"InputValidationError"` */
  override readonly name: string = "InputValidationError";
  /** `"input_validation"` */
  override readonly code: string = "input_validation";
}

/** A source could not be read, or a destination could not be written. */
export class StorageError extends DreamError {
  /** `"StorageError"` */
  override readonly name: string = "StorageError";
  /** `"storage"` */
  override readonly code: string = "storage";
}

/** The next request could have passed `maxCostUsd` or `budgetUsd`, so it was not sent. */
export class SpendCapError extends DreamError {
  /** `"SpendCapError"` */
  override readonly name: string = "SpendCapError";
  /** `"spend_cap"` */
  override readonly code: string = "spend_cap";
}

/** The destination holds that row already, made from other inputs or settings. */
export class ConflictError extends DreamError {
  /** `"ConflictError"` */
  override readonly name: string = "ConflictError";
  /** `"conflict"` */
  override readonly code: string = "conflict";
}

/**
 * Whether an error comes from a mistake in the code. `fetch` also throws a `TypeError` when the
 * network fails, but that one has a `cause` or a `code`.
 */
export function isProgrammingError(error: unknown): error is Error {
  const isSuspect = [TypeError, ReferenceError, RangeError].some((Class) => error instanceof Class);
  return isSuspect && !(error as Error).cause && !Object(error).code;
}

/** Wraps an error in a `StorageError`, unless it is one of ours or a programming error. */
export function toStorageError(action: string, error: unknown): Error {
  if (error instanceof DreamError || isProgrammingError(error)) return error;
  return new StorageError(`Cannot ${action}: ${messageOf(error)}`, { cause: error });
}

/** Whether an error shows that a service is away for now, so that a run should wait for it. */
export function isTransient(error: unknown): boolean {
  return error instanceof DreamError && error.isTransient;
}

/** Whether an error is about the account or a host that is not allowed, and so not about one row. */
export function failsEveryRow(error: unknown): boolean {
  if (error instanceof ServerError) return isPermissionError(error.cause);
  return error instanceof AuthError || error instanceof InsufficientCreditsError;
}

/** Whether an error is Deno's refusal of something that its permissions do not allow. */
export function isPermissionError(error: unknown): boolean {
  return error instanceof Error && error.name === "NotCapable";
}
