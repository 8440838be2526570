// The main job, as an app runs it. Its imports are rewritten for each major and for CommonJS.
import { Effect, Option, Schema } from "effect"
import { Codec, Memcached, MemcachedCache, MemcachedKeyValueStore } from "effect-memcached"
import * as MemcachedAscii from "effect-memcached/MemcachedAscii"
import assert from "node:assert/strict"
import { AsyncLocalStorage } from "node:async_hooks"

assert.equal(typeof MemcachedKeyValueStore.layer, "function")

const program = Effect.gen(function*() {
  yield* Memcached.set("tutorials", "memcached", { ttl: "1 minute" })
  yield* Memcached.prepend("tutorials", "redis")
  assert.equal((yield* Effect.flip(Memcached.add("tutorials", "")))._tag, "NotStored")

  // Every app shares this entry, so each reads what the first one stored.
  const users = yield* MemcachedCache.make({
    name: "users",
    key: Schema.Struct({ id: Schema.Number }),
    codec: Codec.json(Schema.Struct({ since: Schema.Date, app: Schema.String })),
    ttl: "1 hour",
    lookup: () => Effect.succeed({ since: new Date(1e12), app: process.argv[3] })
  })
  const { app, since } = yield* users.get({ id: 1 })
  assert.equal(since.getTime(), 1e12)

  const client = yield* Memcached
  const storage = new AsyncLocalStorage()
  const request = () => Effect.runPromise(Effect.map(client.get("k"), () => storage.getStore()))
  for (const id of [1, 2]) assert.equal(yield* Effect.promise(() => storage.run(id, request)), id)
  return `${Option.getOrThrow(yield* Memcached.get("tutorials"))} ${app}`
})

void Effect.runPromise(Effect.provide(program, MemcachedAscii.layer({ servers: process.argv[2] }))).then(console.log)
