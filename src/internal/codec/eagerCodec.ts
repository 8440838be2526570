/**
 * The internal interface behind a `Codec`. It lets the library's own codecs run eagerly (at once, without a fiber
 * step), and decode text straight from the socket's buffer.
 */
import * as Effect from "effect/Effect"
import type { Value } from "../../Item.js"
import { DecodeError, type InvalidArgument } from "../../MemcachedError.js"
import { catchDefect } from "../effect/core.js"
import { flatMapEager, isReady } from "../effect/eager.js"
import { globalValue } from "../engine/global.js"
import { copyOf } from "../engine/protocol/bytes.js"
import type { Hit } from "../engine/protocol/reply.js"
import { checked, checkInteger, checkValue, invalid } from "../input/check.js"
import { describeThrown, kindOf } from "../input/quote.js"
import type { Codec, Encoded, Stored } from "./types.js"

/** A stored value: bytes, or a string if the codec accepts text under these flags and the bytes are UTF-8. */
export interface Payload {
  readonly value: Value
  readonly flags: number
}

/** A codec's implementation. `read` and `write` run when called, and return an `Exit` unless they need a fiber. */
export interface EagerCodec<A> {
  /** Whether `read` accepts a string in place of bytes under these flags. */
  acceptsText(flags: number): boolean
  read(key: string, payload: Payload): Effect.Effect<A, DecodeError>
  /** @param replacing The item that a `modify` has read. Its format is preserved for the other clients that read it. */
  write(value: A, replacing?: Stored): Effect.Effect<Encoded, InvalidArgument>
}

const eagerCodecs = globalValue("codecs", () => new WeakMap<object, EagerCodec<unknown>>())

/** Wraps an eager codec in the public, lazy interface. `eagerOf` unwraps it. */
export const codecOf = <A>(eager: EagerCodec<A>): Codec<A> => {
  const codec: Codec<A> = {
    encode: (value) => Effect.suspend(() => eager.write(value)),
    decode: (key, stored) => Effect.suspend(() => eager.read(key, stored))
  }
  eagerCodecs.set(codec, eager)
  return codec
}

/** The eager form of any codec. A hand-written one is guarded, since it may throw or return no Effect. */
export const eagerOf = <A>(codec: Codec<A>): EagerCodec<A> =>
  eagerCodecs.get(codec) as EagerCodec<A> | undefined ?? {
    acceptsText: () => false,
    read: (key, payload) =>
      guarded(
        () => codec.decode(key, payload as Stored),
        (reason) => new DecodeError({ key, flags: payload.flags, reason })
      ),
    write: (value) => guarded(() => codec.encode(value), badValue)
  }

const guarded = <A, E>(step: () => Effect.Effect<A, E>, toError: (reason: string) => E): Effect.Effect<A, E> => {
  try {
    const effect = step()
    if (!Effect.isEffect(effect)) return Effect.fail(toError(`the codec gave ${kindOf(effect)}, not an Effect`))
    return isReady(effect) ? effect : catchDefect(effect, (thrown) => Effect.fail(toError(describeThrown(thrown))))
  } catch (thrown) {
    return Effect.fail(toError(describeThrown(thrown)))
  }
}

/** Copies a value out of the socket's buffer, which will be reused, in the form that the codec reads fastest. */
export const copyValue = (eager: EagerCodec<unknown>, flags: number, hit: Hit, start: number): Value =>
  (eager.acceptsText(flags) ? hit.text(start) : undefined) ?? copyOf(hit.data, start, hit.end)

/** Runs `step`, and turns its failure, exception or defect into a typed error. */
const attempt = <X, Y, A, E>(
  step: (x: X, y: Y) => Effect.Effect<A, string>,
  x: X,
  y: Y,
  toError: (reason: string) => E
): Effect.Effect<A, E> => {
  try {
    const effect = step(x, y)
    if (isReady(effect)) return effect as Effect.Effect<A, unknown> as Effect.Effect<A>
    return Effect.mapError(catchDefect(effect, (thrown) => Effect.fail(describeThrown(thrown))), toError)
  } catch (thrown) {
    return Effect.fail(toError(describeThrown(thrown)))
  }
}

const badValue = (reason: string): InvalidArgument => invalid("value", reason)

/** Builds a codec from two functions that throw, or fail with a reason. */
export const fromSteps = <A>(
  write: (value: A, replacing: Stored | undefined) => Effect.Effect<Encoded, string>,
  read: (payload: Payload) => Effect.Effect<A, string>,
  acceptsText: (flags: number) => boolean = () => false
): Codec<A> =>
  codecOf({
    acceptsText,
    write: (value, replacing) => attempt(write, value, replacing, badValue),
    read: (key, payload) =>
      attempt(read, payload, undefined, (reason) => new DecodeError({ key, flags: payload.flags, reason }))
  })

/** Adds a check that the codec's output is a valid value with valid flags. */
export const withOutputCheck = <A>(codec: Codec<A>): Codec<A> => {
  const eager = eagerOf(codec)
  const check = ({ flags, value }: Encoded): Effect.Effect<Encoded, InvalidArgument> =>
    checked(() => ({ value: checkValue(value), flags: checkInteger("flags", flags, 0, 0xffffffff) }))
  return codecOf({ ...eager, write: (value, replacing) => flatMapEager(eager.write(value, replacing), check) })
}

/** A codec whose every read and write fails with `reason`, for a bad schema or bad options. */
export const unusable = <A>(reason: string): Codec<A> =>
  fromSteps<A>(() => Effect.fail(reason), () => Effect.fail(reason))
