/**
 * Decodes JSON text with a schema. The fast path is `JSON.parse`. The text is parsed again, losslessly, only if that
 * rounds an integer, or if the schema rejects the result and a coercion may help.
 */
import * as Effect from "effect/Effect"
import { isDeepStrictEqual } from "node:util"
import { catchAll } from "../../effect/core.js"
import { isReady } from "../../effect/eager.js"
import type { Language } from "../language.js"
import type { Parser } from "../schema/parser.js"
import { coerce, mayCoerce } from "./coerce.js"
import { hasRoundedInteger, parseTree } from "./tree.js"

/** The slow path, which keeps every digit of a large integer. */
const parseExactly = <A>(parser: Parser<A>, text: string, language: Language): Effect.Effect<A, string> => {
  const { hasBigints, json, problem } = coerce(parseTree(text), parser.shape(), language)
  const value = problem === undefined ? parser.decode(json) : Effect.fail(problem)
  if (isReady(value) || problem !== undefined || !hasBigints) return value
  return Effect.mapError(value, (reason) => `${reason}; it has an integer past 2^53, which is read as a bigint`)
}

/** Decodes JSON text, which may start with a byte order mark. */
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
