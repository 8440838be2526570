// Type-checked in each app, against the packed declarations, and run by ts-jest in the CommonJS one.
import { Effect, Option, Schema } from "effect"
import { Codec, Memcached, type NotStored } from "effect-memcached"
import * as MemcachedMemory from "effect-memcached/MemcachedMemory"

const point = Codec.json(Schema.Struct({ x: Schema.Number }))

export const program: Effect.Effect<number | undefined, unknown> = Effect.gen(function*() {
  yield* Effect.catchTag(Memcached.prepend("k", "v"), "NotStored", (error: NotStored) => Effect.succeed(error.key))
  // @ts-expect-error: the value must fit the codec
  void Codec.set(point, "k", { x: "1" })
  yield* Codec.set(point, "k", { x: 1 })
  return Option.getOrUndefined(yield* Codec.get(point, "k"))?.x
}).pipe(Effect.provide(MemcachedMemory.layer()))
