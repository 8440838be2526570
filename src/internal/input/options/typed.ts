/** Settings as people type them. What cannot be read is left as text, for the option's own check to refuse. */
import * as Duration from "effect/Duration"

/** Turns a variable's text into an option. */
export type Parse = (text: string) => unknown

/** Files of variables often bring quotes, invisible characters or a CR along. */
export const bare = (text: string): string =>
  text.replaceAll("\u200b", "").trim().replace(/^(?:(["'`])(.*)\1|[“‘](.*)[”’])$/s, "$2$3").trim()

/** The text as it is. */
export const verbatim: Parse = (text) => text

/** A name, in any case. */
export const word: Parse = (text) => bare(text).toLowerCase()

/** A whole number. */
export const integer: Parse = (text) => /^\d+$/.test(bare(text)) ? Number(bare(text)) : text

/** Yes or no. */
export const boolean: Parse = (text) =>
  /^(true|yes|on|1)$/i.test(bare(text)) ? true : /^(false|no|off|0)$/i.test(bare(text)) ? false : text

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

/** In steps of 1024, as for the server's `-I`. */
const BYTES: Units = [[/^(b|bytes?)?$/, 1], [/^k(i?b)?$/, 2 ** 10], [/^m(i?b)?$/, 2 ** 20], [/^g(i?b)?$/, 2 ** 30]]

const quantity = (text: string, units: Units): number | undefined => {
  const [, number, unit] = /^(\d+(?:\.\d+)?|\.\d+)\s*(\p{L}*)$/u.exec(bare(text).toLowerCase()) ?? []
  const factor = units.find(([spelling]) => unit !== undefined && spelling.test(unit))?.[1]
  return factor && Number(number) * factor
}

/** A duration with its unit. */
export const duration: Parse = (text) => {
  const millis = /^(infinity|infinite|never)$/i.test(bare(text)) ? Infinity : quantity(text, MILLIS)
  return millis === undefined ? text : Duration.millis(millis)
}

/** A number of bytes. */
export const size: Parse = (text) => {
  const bytes = quantity(text, BYTES)
  return bytes === undefined || !(Number.isInteger(bytes) || /[kmg]/i.test(text)) ? text : Math.floor(bytes)
}
