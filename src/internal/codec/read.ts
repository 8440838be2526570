/** The typed reads of `Codec`. They copy a value once, straight from the socket's buffer, and then decode it. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { DecodeError, KeyedError, MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { VIEW } from "../command/extras.js"
import { withContinuation } from "../effect/continuation.js"
import { serviceIn } from "../effect/core.js"
import { allEager, flatMapEager } from "../effect/eager.js"
import { toArray, withOptions } from "../service/operations.js"
import { tag } from "../service/tag.js"
import { readThen, type View, type ViewedRead } from "../service/view.js"
import { copyValue, type EagerCodec, eagerOf, type Payload } from "./eagerCodec.js"
import type { Codec } from "./types.js"

type Read<A> = Effect.Effect<A, DecodeError | KeyedError, Operations>

const viewOf = (eager: EagerCodec<unknown>): View<Payload> => (hit) => ({
  flags: hit.flags,
  value: copyValue(eager, hit.flags, hit, hit.start)
})

const read = <Found, A>(
  command: ViewedRead,
  options: object | undefined,
  decode: (found: Found) => Effect.Effect<A, DecodeError>
): Read<A> =>
  withOptions(
    command,
    options,
    (command) =>
      withContinuation<A, MemcachedError, ViewedRead>((continuation, command) =>
        readThen<A, MemcachedError>(
          continuation,
          serviceIn(continuation.fiber, tag).execute,
          command,
          (outcome) =>
            outcome._tag === "Success"
              ? decode(outcome.value as Found)
              : Effect.failCause(outcome.cause)
        ), command)
  ) as Read<A>

const some = <A>(value: A): Effect.Effect<Option.Option<A>> => Effect.succeed(Option.some(value))

/** Reads one item through a codec. */
export const readOne = <A>(
  codec: Codec<A>,
  key: string,
  _tag: "Gets" | "GetAndTouch",
  options: object | undefined
): Read<Option.Option<A>> => {
  const eager = eagerOf(codec)
  return read(
    { _tag, key, [VIEW]: viewOf(eager) },
    options,
    (found: Option.Option<Payload>) =>
      found._tag === "None" ? Effect.succeedNone : flatMapEager(eager.read(key, found.value), some)
  )
}

/** Reads one item through a codec, with its cas token. */
export const readWithToken = <A>(
  codec: Codec<A>,
  key: string,
  options: object | undefined
): Read<Option.Option<{ readonly value: A; readonly cas: bigint }>> => {
  const eager = eagerOf(codec)
  const view = viewOf(eager)
  return read(
    { _tag: "Gets", key, [VIEW]: (hit) => [view(hit), hit.cas] },
    options,
    (found: Option.Option<[Payload, bigint]>) => {
      if (found._tag === "None") return Effect.succeedNone
      const [payload, cas] = found.value
      return flatMapEager(eager.read(key, payload), (value) => some({ value, cas }))
    }
  )
}

/** Reads many items through a codec. */
export const readMany = <A>(
  codec: Codec<A>,
  keys: Iterable<string>,
  options: object | undefined
): Read<ReadonlyMap<string, A>> => {
  const eager = eagerOf(codec)
  return read(
    { _tag: "GetsMany", keys: toArray(keys), [VIEW]: viewOf(eager) },
    options,
    (found: Map<string, Payload>) => {
      const keys = [...found.keys()]
      return Effect.map(
        allEager(keys.map((key) => eager.read(key, found.get(key)!))),
        (values) => new Map(keys.map((key, i) => [key, values[i]!]))
      )
    }
  )
}
