/** Typed reads, which decode straight from the socket's buffer. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { DecodeError, KeyedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { allNow, andNow } from "../effect/eager.js"
import { listOf, withOptions } from "../service/operations.js"
import { throughTag } from "../service/tag.js"
import { type View, viewMany, viewOne } from "../service/view.js"
import { type Inside, insideOf, type Payload, valueIn } from "./inside.js"
import type { Codec } from "./types.js"

const viewOf = (inside: Inside<unknown>): View<Payload> => ({ data, end, flags, start }) => ({
  flags,
  value: valueIn(inside, flags, data, start, end)
})

const some = <A>(value: A): Effect.Effect<Option.Option<A>> => Effect.succeed(Option.some(value))

/** Reads one item through a codec. */
export const readOne = <A>(
  codec: Codec<A>,
  key: string,
  _tag: "Gets" | "GetAndTouch",
  options: object | undefined
): Effect.Effect<Option.Option<A>, DecodeError | KeyedError, Operations> =>
  withOptions({ _tag, key }, options, (command) =>
    throughTag.bind((execute) => {
      const inside = insideOf(codec)
      return Effect.flatMap(
        viewOne(execute, command, viewOf(inside)),
        (found) => Option.isNone(found) ? Effect.succeedNone : andNow(inside.read(key, found.value), some)
      )
    }))

/** Reads many items through a codec. */
export const readMany = <A>(
  codec: Codec<A>,
  keys: Iterable<string>,
  options: object | undefined
): Effect.Effect<ReadonlyMap<string, A>, DecodeError | KeyedError, Operations> =>
  withOptions({ _tag: "GetsMany", keys: listOf(keys) }, options, (command) =>
    throughTag.bind((execute) => {
      const inside = insideOf(codec)
      return Effect.flatMap(viewMany(execute, command, viewOf(inside)), (found) => {
        const keys = [...found.keys()]
        return Effect.map(
          allNow(keys.map((key) => inside.read(key, found.get(key)!))),
          (values) => new Map(keys.map((key, i) => [key, values[i]!]))
        )
      })
    }))
