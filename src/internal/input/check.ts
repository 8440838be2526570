/** Validates arguments, which may come from untyped code. A check returns the value, or throws `InvalidArgument`. */
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { isDate, isUint8Array } from "node:util/types"
import type { ExpiryOptions, Value } from "../../Item.js"
import { InvalidArgument } from "../../MemcachedError.js"
import { millisOf } from "../effect/core.js"
import { MAX_UINT64 } from "../engine/protocol/limits.js"
import { describeThrown, kindOf, quote } from "./quote.js"

/** The error for a bad argument or option. */
export const invalid = (argument: string, reason: string): InvalidArgument => new InvalidArgument({ argument, reason })

/** Converts a thrown value into an `InvalidArgument` for that argument, unless it already is one. */
export const toInvalidArgument = (argument: string, thrown: unknown): InvalidArgument =>
  thrown instanceof InvalidArgument ? thrown : invalid(argument, describeThrown(thrown))

/** Runs checks in an effect, which fails with the `InvalidArgument` that they throw. */
export const checked = <A>(check: () => A): Effect.Effect<A, InvalidArgument> =>
  Effect.try({ try: check, catch: (thrown) => toInvalidArgument("options", thrown) })

const show = (value: unknown): string =>
  typeof value === "number" || typeof value === "bigint" ? String(value) : kindOf(value)

/** Whether the value is an object other than an array. */
export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value)

/** Checks for an options object, which may be absent. @param names The options that the error message suggests. */
export const checkRecord = <A extends object>(
  argument: string,
  options: A | undefined,
  names?: Iterable<string>
): Partial<A> => {
  if (options === undefined || options === null) return {}
  if (isRecord(options) && !isDate(options) && !Duration.isDuration(options) && !DateTime.isDateTime(options)) {
    return options
  }
  const expected = names === undefined ? "an object" : `an object with any of ${[...names].join(", ")}`
  throw invalid(argument, `expected ${expected}; got ${kindOf(options)}`)
}

/**
 * Checks for an options object with only known names. A misspelt option would otherwise be silently ignored.
 *
 * @param suggested The options that the error message lists, if the other known ones are only tolerated.
 */
export const checkOptions = <A extends object>(
  argument: string,
  options: A | undefined,
  known: ReadonlySet<string>,
  suggested: Iterable<string> = known
): Partial<A> => {
  const given = checkRecord(argument, options, suggested)
  for (const name in given) {
    if (!known.has(name)) throw invalid(argument, `${quote(name)} is not one of ${[...suggested].join(", ")}`)
  }
  return given
}

/** Checks for bytes, or a string that UTF-8 can encode. */
export const checkValue = (value: unknown): Value => {
  if (typeof value === "string") {
    if (value.isWellFormed()) return value
    throw invalid("value", "it holds a lone surrogate, which UTF-8 cannot store")
  }
  if (isUint8Array(value)) return value
  throw invalid("value", `expected a string or a Uint8Array, got ${kindOf(value)}; a Codec stores other types`)
}

/** Checks for a string. */
export const checkString = (argument: string, value: unknown): string => {
  if (typeof value === "string") return value
  throw invalid(argument, `expected a string, got ${kindOf(value)}`)
}

/** Checks for a function. */
export const checkFunction = <F>(argument: string, value: F | undefined): F => {
  if (typeof value === "function") return value
  throw invalid(argument, `expected a function, got ${kindOf(value)}`)
}

/** Checks for a boolean. Undefined counts as false. */
export const checkBoolean = (argument: string, value: unknown): boolean => {
  if (value === undefined || typeof value === "boolean") return value === true
  throw invalid(argument, `expected true or false, got ${kindOf(value)}`)
}

/** Checks for an integer from `min` to `max`, inclusive. */
export const checkInteger = (argument: string, value: unknown, min: number, max: number): number => {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) return value
  throw invalid(argument, `expected a whole number from ${min} to ${max}, got ${show(value)}`)
}

/** Checks for an unsigned 64-bit integer. Past 2^53 it must be a bigint, since a number has lost precision by then. */
export const checkUint64 = (argument: string, value: unknown): bigint => {
  const exact = Number.isSafeInteger(value) ? BigInt(value as number) : value
  if (typeof exact === "bigint" && exact >= 0n && exact <= MAX_UINT64) return exact
  throw invalid(argument, `expected a whole number from 0 to 2^64-1 (a bigint past 2^53), got ${show(value)}`)
}

/** Checks for a `Duration` or a duration string, and returns milliseconds. */
export const checkDuration = (argument: string, value: unknown): number => {
  if (value === Infinity) return value
  if (typeof value === "number" || typeof value === "bigint") {
    const n = Number.isNaN(value) ? 60 : value
    throw invalid(
      argument,
      `a bare number has no unit; write "${n} seconds" or Duration.seconds(${n}), or "${n} millis"`
    )
  }
  if (Duration.isDuration(value)) return Math.max(0, Duration.toMillis(value))
  const millis = typeof value === "string" ? millisOf(value) : undefined
  if (millis !== undefined) return millis
  const got = typeof value === "string" ? quote(value) : kindOf(value)
  throw invalid(argument, `expected a Duration or a string such as "15 minutes", got ${got}`)
}

/** Checks for a `Duration` or a duration string, and returns whole seconds, rounded up. */
export const checkSeconds = (argument: string, value: unknown): number =>
  Math.ceil(checkDuration(argument, value) / 1000)

/** Checks `ttl` and `expiresAt`, and returns the item's time to live in whole seconds, or infinity. */
export const checkExpiry = ({ expiresAt, ttl }: ExpiryOptions, clock: { now(): number }): number => {
  if (expiresAt === undefined) return ttl === undefined ? Infinity : checkSeconds("ttl", ttl)
  if (ttl !== undefined) throw invalid("expiresAt", "give ttl or expiresAt, not both")
  const time = isDate(expiresAt)
    ? expiresAt.getTime()
    : DateTime.isDateTime(expiresAt)
    ? DateTime.toEpochMillis(expiresAt)
    : NaN
  if (Number.isNaN(time)) throw invalid("expiresAt", `expected a valid Date or a DateTime, got ${kindOf(expiresAt)}`)
  return Math.max(0, Math.ceil((time - clock.now()) / 1000))
}

/** Checks for an array. */
export const checkArray = <A>(argument: string, value: ReadonlyArray<A>): ReadonlyArray<A> => {
  if (Array.isArray(value)) return value
  throw invalid(argument, `expected a list, got ${kindOf(value)}`)
}

/** Checks for an iterable, and copies it to an array. A string counts as one element, not as its characters. */
export const checkList = <A>(argument: string, value: Iterable<A>): Array<A> => {
  if (typeof value === "string") return [value as A]
  if (Predicate.isIterable(value)) return Array.from(value)
  throw invalid(argument, `expected a list, got ${kindOf(value)}`)
}

/** `checkList` as an effect. It copies the iterable now, so that a retry does not find it consumed. */
export const checkMany = <A>(argument: string, value: Iterable<A>): Effect.Effect<Array<A>, InvalidArgument> => {
  try {
    return Effect.succeed(checkList(argument, value))
  } catch (thrown) {
    return Effect.fail(toInvalidArgument(argument, thrown))
  }
}

/** Checks for an array of `[key, value]` pairs. */
export const checkPairs = <A>(entries: ReadonlyArray<A>): ReadonlyArray<A> => {
  for (const entry of checkArray("entries", entries)) {
    if (!Array.isArray(entry)) throw invalid("entries", `expected [key, value] pairs, got ${kindOf(entry)}`)
  }
  return entries
}
