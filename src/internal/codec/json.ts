/** The JSON codec, for any Schema package. */
import * as Effect from "effect/Effect"
import { constFalse } from "effect/Function"
import { isDeepStrictEqual } from "node:util"
import { isDate } from "node:util/types"
import { catchAll } from "../effect/core.js"
import { flatMapEager, isReady } from "../effect/eager.js"
import { fromSteps, type Payload } from "./eagerCodec.js"
import { Matcher } from "./foreign/identity.js"
import { merge, PAIRINGS } from "./foreign/merge.js"
import { coerce, mayCoerce } from "./json/coerce.js"
import { hasRoundedInteger, type JsonTree, parseTree } from "./json/tree.js"
import { type Language, languageOf } from "./language.js"
import type { Parser } from "./parser.js"
import { describeDifference, findDifference, whyNotJson } from "./schema/jsonValue.js"
import { asText, textCodec } from "./text.js"
import type { Codec } from "./types.js"

const NOT_READ_BACK = "it would not be read back as it is"
const ADVICE = "use schemas that encode to distinct JSON, such as a date as a string"
const LAYOUT_CONFLICT =
  "it would not be read back as it is from the item's own layout; use Codec.set to replace the item"

const noJsonForm = (nonJson: string): Effect.Effect<never, string> =>
  Effect.fail(`it has no JSON form: it holds ${nonJson}; ${ADVICE}`)

/** The JSON of what a schema has encoded. */
export const stringify = (json: unknown, isExempt?: (part: unknown) => boolean): Effect.Effect<string, string> => {
  const nonJson = whyNotJson(json, isExempt)
  return nonJson === undefined ? Effect.succeed(JSON.stringify(json)) : noJsonForm(nonJson)
}

/** The slow way to decode, which loses nothing. */
const parseExactly = <A>(parser: Parser<A>, text: string, language: Language): Effect.Effect<A, string> => {
  const { hasBigints, json, problem } = coerce(parseTree(text), parser.shape(), language)
  const value = problem === undefined ? parser.decode(json) : Effect.fail(problem)
  if (isReady(value) || problem !== undefined || !hasBigints) return value
  return Effect.mapError(value, (reason) => `${reason}; it has an integer past 2^53, which is read as a bigint`)
}

/** Decodes a text of JSON. */
export const parse = <A>(parser: Parser<A>, text: string, language: Language): Effect.Effect<A, string> => {
  let json: unknown
  try {
    json = JSON.parse(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text)
  } catch {
    return Effect.fail("it is not JSON")
  }
  if (hasRoundedInteger(text)) return parseExactly(parser, text, language)
  const value = parser.decode(json)
  return isReady(value) ? value : catchAll(value, (reason) => {
    if (!mayCoerce(json, parser.shape(), language)) return Effect.fail(reason)
    const coerced = coerce(parseTree(text), parser.shape(), language).json
    return isDeepStrictEqual(coerced, json) ? Effect.fail(reason) : parser.decode(coerced)
  })
}

/** Gives `stored` if reading it, as `read` does, brings the value back. */
export const checkReadBack = <A, B>(value: A, stored: B, read: Effect.Effect<A, string>): Effect.Effect<B, string> =>
  flatMapEager(
    isReady(read) ? read : Effect.mapError(read, (reason) => `${NOT_READ_BACK}, since ${reason}; ${ADVICE}`),
    (decoded) => {
      const difference = findDifference(decoded, value)
      return difference === undefined
        ? Effect.succeed(stored)
        : Effect.fail(`${NOT_READ_BACK}${describeDifference(difference)}; ${ADVICE}`)
    }
  )

/** A codec that fails both ways. */
export const unusable = <A>(reason: string): Codec<A> =>
  fromSteps<A>(() => Effect.fail(reason), () => Effect.fail(reason))

/** The JSON of a changed value, which differs from the stored text in that change alone. @param after It, encoded. */
export const rewrite = <A>(
  parser: Parser<A>,
  text: string,
  after: unknown,
  language: Language
): Effect.Effect<string, string> =>
  Effect.gen(function*() {
    const reencode = (text: string): Effect.Effect<unknown> =>
      catchAll(flatMapEager(parse(parser, text, language), parser.encode), () => Effect.succeed(undefined))
    // The value that was read will not do, since the change may have been made in it.
    const before = yield* reencode(text)
    const hasNothingToKeep = whyNotJson(before) === undefined && JSON.stringify(before) === text && !/\d[.e]/.test(text)
    if (hasNothingToKeep) {
      const whole = yield* stringify(after)
      // Only a merge can tell whether such a string was a number.
      if (!/(Infinity|NaN)"/.test(whole)) return whole
    }
    const [stored, shape, matcher] = [parseTree(text), parser.shape(), new Matcher()]
    const { hasBigints } = coerce(stored, shape, language)
    const nonJson = whyNotJson(after, (part) => isDate(part) || (hasBigints && typeof part === "bigint"))
    if (nonJson !== undefined) return yield* noJsonForm(nonJson)
    for (const pairing of PAIRINGS) {
      const mergedInto = (stored?: JsonTree): string =>
        merge({ stored, before, after, shape, path: "", mode: "root" }, { language, hasBigints, pairing, matcher })
      const merged = mergedInto(stored)
      const decoded = yield* reencode(merged)
      if (decoded === undefined) continue
      // A set's order may change with every read, also of a text that keeps nothing.
      if (matcher.match(decoded, after, "value") || matcher.match(decoded, yield* reencode(mergedInto()), "value")) {
        return merged
      }
    }
    // What was kept has changed its meaning, as when a schema moves from an old layout to a new one.
    return yield* hasBigints ? Effect.fail(LAYOUT_CONFLICT) : stringify(after)
  })

/** Whether JavaScript spells its JSON so, and the schema takes that as it stands. */
const mayBeOwnItem = <A>(parser: Parser<A>, text: string): Effect.Effect<boolean> => {
  const json = tryParseJson({ value: text, flags: 0 })
  if (JSON.stringify(json) !== text) return Effect.succeed(false)
  const value = parser.decode(json)
  return isReady(value) ? Effect.succeed(true) : Effect.isSuccess(value)
}

/** A codec that stores what the schema encodes, as JSON. */
export const jsonCodec = <A>(parser: Parser<A>): Codec<A> => {
  const checked = (value: A, text: Effect.Effect<string, string>, language: Language): Effect.Effect<string, string> =>
    flatMapEager(text, (text) => checkReadBack(value, text, parse(parser, text, language)))
  // Pure JSON that a schema has left as it is always comes back.
  const encodeNew = (value: A, json: unknown): Effect.Effect<string, string> =>
    parser.plain ? stringify(json, constFalse) : checked(value, stringify(json), "unknown")
  return textCodec(
    (value, replacing) =>
      flatMapEager(parser.encode(value), (json) => {
        if (replacing === undefined) return encodeNew(value, json)
        const [text, language] = [asText(replacing)!, languageOf(replacing.flags)]
        return flatMapEager(
          language === "unknown" ? mayBeOwnItem(parser, text) : Effect.succeed(false),
          (own) => own ? encodeNew(value, json) : checked(value, rewrite(parser, text, json, language), language)
        )
      }),
    (text, flags) => parse(parser, text, languageOf(flags))
  )
}

/** The JSON in an item that the library wrote for itself, or `undefined` if there is none. */
export const tryParseJson = (item: Payload | undefined): unknown => {
  try {
    return item && JSON.parse(asText(item)!)
  } catch {
    return undefined
  }
}
