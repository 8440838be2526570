// The modules that fit into Effect 3's optional packages.
import { BackingPersistence } from "@effect/experimental/Persistence"
import { Error as PlatformError, KeyValueStore } from "@effect/platform"
import { Effect, Layer, Option, Schema } from "effect"
import { MemcachedAscii, MemcachedKeyValueStore } from "effect-memcached"
import * as MemcachedPersistence from "effect-memcached/MemcachedPersistence"
import assert from "node:assert/strict"

const program = Effect.gen(function*() {
  const store = yield* KeyValueStore.KeyValueStore
  const numbers = KeyValueStore.prefix(store, "a/").forSchema(Schema.Number)
  yield* numbers.set("n", 1)
  assert.equal(Option.getOrNull(yield* numbers.modify("n", (n) => n + 1)), 2)
  assert((yield* Effect.flip(store.set("k", 5))) instanceof PlatformError.BadArgument)

  const backing = yield* (yield* BackingPersistence).make("app")
  yield* backing.set("k", { n: 1 }, Option.none())
  assert.deepEqual(Option.getOrNull(yield* backing.get("k")), { n: 1 })
})

const stores = Layer.merge(MemcachedKeyValueStore.layer(), MemcachedPersistence.layer())
const layer = Layer.provide(stores, MemcachedAscii.layer({ servers: process.argv[2] }))
await Effect.runPromise(Effect.provide(Effect.scoped(program), layer))
console.log("ok")
