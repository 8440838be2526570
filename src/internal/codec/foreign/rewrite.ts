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
import type { Parser } from "../parser.js"
import { whyNotJson } from "../schema/jsonValue.js"
import { Matcher } from "./identity.js"
import { merge, PAIRINGS } from "./merge.js"

const LAYOUT_CONFLICT =
  "it would not be read back as it is from the item's own layout; use Codec.set to replace the item"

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
