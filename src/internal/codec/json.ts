/** The JSON codec, for any Schema package. */
import * as Effect from "effect/Effect"
import { isDeepStrictEqual } from "node:util"
import { catchAll } from "../effect/core.js"
import { andNow, isReady } from "../effect/eager.js"
import { fit } from "./fit.js"
import { type Language, languageOf } from "./flags.js"
import { fromSteps, type Payload } from "./inside.js"
import type { Parser } from "./parser.js"
import { cameBack, flawIn } from "./same.js"
import { asText, textCodec } from "./text.js"
import { mayRound, treeOf } from "./tree.js"
import type { Codec } from "./types.js"

const LOST = "it would not be read back as it is"
const ADVICE = "use schemas that encode to distinct JSON, such as a date as a string"

/** The JSON of what a schema has encoded. */
export const stringify = (json: unknown, dates = true): Effect.Effect<string, string> => {
  const flaw = flawIn(json, dates)
  return flaw === undefined
    ? Effect.succeed(JSON.stringify(json))
    : Effect.fail(`it has no JSON form: it holds ${flaw}; ${ADVICE}`)
}

/** The slow way to decode, which loses nothing. */
const parseExactly = <A>(parser: Parser<A>, text: string, language: Language): Effect.Effect<A, string> => {
  const { json, problem } = fit(treeOf(text), parser.shape(), language)
  return problem === undefined ? parser.decode(json) : Effect.fail(problem)
}

/** Decodes a text of JSON. */
export const parse = <A>(parser: Parser<A>, text: string, language: Language): Effect.Effect<A, string> => {
  let json: unknown
  try {
    json = JSON.parse(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text)
  } catch {
    return Effect.fail("it is not JSON")
  }
  if (mayRound(text)) return parseExactly(parser, text, language)
  const value = parser.decode(json)
  return isReady(value) ? value : catchAll(value, (reason) => {
    const fitted = fit(treeOf(text), parser.shape(), language).json
    return isDeepStrictEqual(fitted, json) ? Effect.fail(reason) : parser.decode(fitted)
  })
}

/** Gives `stored` if reading it, as `read` does, brings the value back. */
export const ifReadBack = <A, B>(value: A, stored: B, read: Effect.Effect<A, string>): Effect.Effect<B, string> =>
  andNow(
    isReady(read) ? read : Effect.mapError(read, (reason) => `${LOST}, since ${reason}; ${ADVICE}`),
    (back) => cameBack(back, value) ? Effect.succeed(stored) : Effect.fail(`${LOST}; ${ADVICE}`)
  )

/** A codec that fails both ways. */
export const unusable = <A>(reason: string): Codec<A> =>
  fromSteps<A>(() => Effect.fail(reason), () => Effect.fail(reason))

/** A codec that stores what the schema encodes, as JSON. */
export const jsonCodec = <A>(parser: Parser<A>): Codec<A> =>
  textCodec(
    // Pure JSON that a schema has left as it is always comes back.
    parser.plain
      ? (value) => andNow(parser.encode(value), (json) => stringify(json, false))
      : (value) =>
        andNow(
          andNow(parser.encode(value), stringify),
          (text) => ifReadBack(value, text, parse(parser, text, "unknown"))
        ),
    (text, flags) => parse(parser, text, languageOf(flags))
  )

/** The JSON in an item that the library wrote for itself, or `undefined` if there is none. */
export const parsed = (item: Payload | undefined): unknown => {
  try {
    return item && JSON.parse(asText(item)!)
  } catch {
    return undefined
  }
}
