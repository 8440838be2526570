/** `Codec.json`: stores a schema's values as JSON text. It works with any Schema package, through a `Parser`. */
import * as Effect from "effect/Effect"
import { constFalse } from "effect/Function"
import { flatMapEager, isReady } from "../effect/eager.js"
import { rewrite } from "./foreign/rewrite.js"
import { checkReadBack, stringify } from "./json/lossless.js"
import { parse } from "./json/parse.js"
import { type Language, languageOf } from "./language.js"
import type { Parser } from "./schema/parser.js"
import { asText, textCodec, tryParseJson } from "./text.js"
import type { Codec } from "./types.js"

/** Whether this library could have written the text: `JSON.stringify` reproduces it, and it needs no coercion. */
const mayBeOwnItem = <A>(parser: Parser<A>, text: string): Effect.Effect<boolean> => {
  const json = tryParseJson({ value: text, flags: 0 })
  if (JSON.stringify(json) !== text) return Effect.succeed(false)
  const value = parser.decode(json)
  return isReady(value) ? Effect.succeed(true) : Effect.isSuccess(value)
}

/** Builds the codec. A `modify` of another language's item rewrites only what has changed. */
export const jsonCodec = <A>(parser: Parser<A>): Codec<A> => {
  const checked = (value: A, text: Effect.Effect<string, string>, language: Language): Effect.Effect<string, string> =>
    flatMapEager(text, (text) => checkReadBack(value, text, parse(parser, text, language)))
  // Pure JSON that the schema has not transformed always round-trips, so it needs no read-back check.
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
