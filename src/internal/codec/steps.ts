import * as Effect from "effect/Effect"
import { DecodeError } from "../../MemcachedError.js"
import { asBuffer, textOf } from "../engine/protocol/bytes.js"
import { invalid } from "../input/check.js"
import { describeThrown } from "../input/quote.js"
import { whyNotText } from "./flags.js"
import type { Codec, Encoded, Stored } from "./types.js"

const attempt = <A>(step: () => Effect.Effect<A, string>): Effect.Effect<A, string> =>
  Effect.catchAllDefect(Effect.suspend(step), (thrown) => Effect.fail(describeThrown(thrown)))

/** A codec from two steps that fail with a reason, or throw. */
export const fromSteps = <A>(
  encode: (value: A) => Effect.Effect<Encoded, string>,
  decode: (stored: Stored) => Effect.Effect<A, string>
): Codec<A> => ({
  encode: (value) => Effect.mapError(attempt(() => encode(value)), (reason) => invalid("value", reason)),
  decode: (key, stored) =>
    Effect.mapError(attempt(() => decode(stored)), (reason) => new DecodeError({ key, flags: stored.flags, reason }))
})

/** The text of an item whose flags say that it is plain. */
export const textIn = ({ flags, value }: Stored): Effect.Effect<string, string> => {
  const foreign = whyNotText(flags)
  if (foreign !== undefined) return Effect.fail(foreign)
  const text = textOf(asBuffer(value))
  return text === undefined ? Effect.fail("it is not UTF-8 text") : Effect.succeed(text)
}
