/** Parses the text of environment variables. Unparsable text is returned as it is, for the option's check to reject. */
import * as Duration from "effect/Duration"

/** Turns a variable's text into an option. */
export type Parse = (text: string) => unknown

/** Strips the quotes, invisible characters and whitespace (such as a CR) that env files often leave in a value. */
export const unquote = (text: string): string =>
  text.replaceAll("\u200b", "").trim().replace(/^(?:(["'`])(.*)\1|[“‘](.*)[”’])$/s, "$2$3").trim()

/** Returns the text unchanged. */
export const verbatim: Parse = (text) => text

/** Parses a case-insensitive name. */
export const word: Parse = (text) => unquote(text).toLowerCase()

/** Parses a whole number. */
export const integer: Parse = (text) => /^\d+$/.test(unquote(text)) ? Number(unquote(text)) : text

/** Parses true/false, yes/no, on/off or 1/0. */
export const boolean: Parse = (text) =>
  /^(true|yes|on|1)$/i.test(unquote(text)) ? true : /^(false|no|off|0)$/i.test(unquote(text)) ? false : text

type Units = ReadonlyArray<readonly [spelling: RegExp, factor: number]>

const MILLIS: Units = [
  [/^(ns|nanos?|nanoseconds?)$/, 1e-6],
  [/^([uµ]s|micros?|microseconds?)$/, 1e-3],
  [/^(ms|msecs?|millis?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000]
]

/** Powers of 1024, as for the server's `-I`. */
const BYTES: Units = [[/^(b|bytes?)?$/, 1], [/^k(i?b)?$/, 2 ** 10], [/^m(i?b)?$/, 2 ** 20], [/^g(i?b)?$/, 2 ** 30]]

const quantity = (text: string, units: Units): number | undefined => {
  const [, number, unit] = /^(\d+(?:\.\d+)?|\.\d+)\s*(\p{L}*)$/u.exec(unquote(text).toLowerCase()) ?? []
  const factor = units.find(([spelling]) => unit !== undefined && spelling.test(unit))?.[1]
  return factor && Number(number) * factor
}

/** Parses a duration, which must have a unit. */
export const duration: Parse = (text) => {
  const millis = /^(infinity|infinite|never)$/i.test(unquote(text)) ? Infinity : quantity(text, MILLIS)
  return millis === undefined ? text : Duration.millis(millis)
}

/** Parses a size into bytes. */
export const size: Parse = (text) => {
  const bytes = quantity(text, BYTES)
  return bytes === undefined || !(Number.isInteger(bytes) || /[kmg]/i.test(text)) ? text : Math.floor(bytes)
}
