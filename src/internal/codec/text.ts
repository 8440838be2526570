/** The base of the codecs that store UTF-8 text, and helpers that read an item as text. */
import * as Effect from "effect/Effect"
import { flatMapEager } from "../effect/eager.js"
import { asBuffer, textOf } from "../engine/protocol/bytes.js"
import { fromSteps, type Payload } from "./eagerCodec.js"
import { isPlainText, unknownFormatReason } from "./flags.js"
import type { Codec, Stored } from "./types.js"

/** A payload's text, or `undefined` if it is not UTF-8. */
export const asText = ({ value }: Payload): string | undefined =>
  typeof value === "string" ? value : textOf(asBuffer(value))

/** Builds a codec for values that are stored as plain text. */
export const textCodec = <A>(
  toText: (value: A, replacing: Stored | undefined) => Effect.Effect<string, string>,
  fromText: (text: string, flags: number) => Effect.Effect<A, string>
): Codec<A> =>
  fromSteps(
    // A `modify` keeps the item's flags. Otherwise PHP would read its JSON as a string, and Python its text as bytes.
    (value, replacing) =>
      flatMapEager(toText(value, replacing), (text) => Effect.succeed({ value: text, flags: replacing?.flags ?? 0 })),
    (payload) => {
      if (!isPlainText(payload.flags)) return Effect.fail(unknownFormatReason(payload.flags))
      const text = asText(payload)
      return text === undefined ? Effect.fail("it is not UTF-8 text") : fromText(text, payload.flags)
    },
    isPlainText
  )

/** Parses an item as JSON, without a schema. Returns `undefined` for a miss, or for an item that is not JSON. */
export const tryParseJson = (item: Payload | undefined): unknown => {
  try {
    return item && JSON.parse(asText(item)!)
  } catch {
    return undefined
  }
}
