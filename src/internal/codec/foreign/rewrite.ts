/** Rewrites another language's JSON for a `modify`: merges the change into the stored text, and verifies the result. */
import * as Effect from "effect/Effect"
import { isDate } from "node:util/types"
import { catchAll } from "../../effect/core.js"
import { flatMapEager } from "../../effect/eager.js"
import { coerce } from "../json/coerce.js"
import { noJsonForm, stringify } from "../json/lossless.js"
import { parse } from "../json/parse.js"
import { type JsonTree, parseTree } from "../json/tree.js"
import type { Language } from "../language.js"
import { whyNotJson } from "../schema/jsonValue.js"
import type { Parser } from "../schema/parser.js"
import { Matcher } from "./identity.js"
import { merge, PAIRINGS } from "./merge.js"

const LAYOUT_CONFLICT =
  "it would not be read back as it is from the item's own layout; use Codec.set to replace the item"

/**
 * Returns JSON for the new value that differs from the stored `text` only where the value has changed.
 *
 * @param after The new value, as the schema has encoded it.
 */
export const rewrite = <A>(
  parser: Parser<A>,
  text: string,
  after: unknown,
  language: Language
): Effect.Effect<string, string> =>
  Effect.gen(function*() {
    const reencode = (text: string): Effect.Effect<unknown> =>
      catchAll(flatMapEager(parse(parser, text, language), parser.encode), () => Effect.succeed(undefined))
    // The text is decoded again, since the user's function may have mutated the value that it was given.
    const before = yield* reencode(text)
    const hasNothingToKeep = whyNotJson(before) === undefined && JSON.stringify(before) === text && !/\d[.e]/.test(text)
    if (hasNothingToKeep) {
      const whole = yield* stringify(after)
      // Only the merge can tell whether such a string replaces a number, which it rejects.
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
      // A set's order may change with every decode, so the result may also match a round trip of the new value alone.
      if (matcher.match(decoded, after, "value") || matcher.match(decoded, yield* reencode(mergedInto()), "value")) {
        return merged
      }
    }
    // The preserved fields would change the value's meaning, as when a schema migrates from an old layout.
    return yield* hasBigints ? Effect.fail(LAYOUT_CONFLICT) : stringify(after)
  })
