// `Memcached.intercept`, and layers that are shared between clients.
import { Command, Exists, Memcached, MemcachedKeyValueStore, MemcachedMemory, TimedOut } from "effect-memcached"
import * as MemcachedPersistence from "effect-memcached/MemcachedPersistence"
import * as MemcachedRateLimiter from "effect-memcached/MemcachedRateLimiter"
import { expect } from "vitest"
import { Context, Effect, Either, KeyValueStore, Layer, Option, Stream } from "./support/effect.js"
import { optional, Persistence, RateLimiter } from "./support/persistence.js"
import { fails, live, test, timeless } from "./support/test.js"

const through = (interceptor) =>
  Effect.provide(Layer.provide(Memcached.intercept(interceptor), MemcachedMemory.layer()))

timeless("an interceptor sees every command, those of batch and modify too", () => {
  const seen: Array<Command.Command> = []
  return Effect.gen(function*() {
    yield* Memcached.set("k", "v", { ttl: "1 hour" })
    yield* (yield* Memcached).batch([Command.Get.make({ key: "k" }), Command.Delete.make({ key: "k" })])
    yield* Memcached.modify("k", () => "new")
    expect(seen[0]).toStrictEqual(Command.Set.make({ key: "k", value: "v", ttl: "1 hour" }))
    expect(seen.map(({ _tag }) => _tag)).toEqual(["Set", "Get", "Delete", "Gets", "Add"])
  }).pipe(through((command, next) => (seen.push(command), next(command))))
})

live("an interceptor may fail or delay a command, and a batch keeps each key's order", () =>
  Effect.gen(function*() {
    const [, get, removal] = yield* Memcached.batch([
      Command.Set.make({ key: "k", value: "v" }),
      Command.Get.make({ key: "k" }),
      Command.Delete.make({ key: "other" })
    ])
    expect(Either.getOrThrow(get)).toEqual(Option.some("v"))
    yield* fails("TimedOut", removal)
  }).pipe(through((command, next) =>
    command._tag === "Delete"
      ? Effect.fail(new TimedOut({ server: "test", sent: false }))
      : Effect.delay(next(command), command._tag === "Set" ? 20 : 0)
  )))

live("a batch keeps the order of a command that carries another command's fields", () =>
  Effect.gen(function*() {
    const [, get] = yield* Memcached.batch([{ _tag: "Set", key: "k", value: "v", keys: [] }, { _tag: "Get", key: "k" }])
    expect(Either.getOrThrow(get)).toEqual(Option.some("v"))
  }).pipe(through((command, next) => Effect.delay(next(command), command._tag === "Set" ? 20 : 0))))

timeless("an interceptor that calls Memcached reaches the layer below", () =>
  Effect.gen(function*() {
    yield* Memcached.get("k")
    expect(yield* Memcached.get("calls")).toEqual(Option.some("2"))
  }).pipe(through((command, next) => Effect.zipRight(Memcached.increment("calls", 1, { initial: 1 }), next(command)))))

timeless("modify gives up with Exists", () => {
  let attempts = 0
  return Effect.gen(function*() {
    yield* Memcached.set("k", "v")
    yield* fails("Exists", Memcached.modify("k", () => `${++attempts}`))
    expect(attempts).toBe(64)
  }).pipe(through((command, next) => command._tag === "Cas" ? new Exists({ key: "k" }) : next(command)))
})

for (
  const [name, [layer, write]] of Object.entries({
    "an interceptor": [Memcached.intercept((command, next) => next(command)), Memcached.set("k", "v")],
    "a KeyValueStore": [
      MemcachedKeyValueStore.layer(),
      Effect.flatMap(KeyValueStore.KeyValueStore, (store) => store.set("k", "v"))
    ],
    "persistence": [
      MemcachedPersistence.layer(),
      Effect.flatMap(Persistence.BackingPersistence, (backing) => backing.make("id")).pipe(
        Effect.flatMap((store) => store.set("k", {}, optional(undefined))),
        Effect.scoped
      )
    ],
    "a rate limiter": [
      MemcachedRateLimiter.layer(),
      Effect.flatMap(RateLimiter.make, ({ consume }) => consume({ key: "k", limit: 9, window: "1 hour" }))
    ]
  })
) {
  test(`one layer of ${name} over two clients uses each`, function*() {
    const clients = [yield* MemcachedMemory.make(), yield* MemcachedMemory.make()]
    const users = clients.map((client, i) =>
      Layer.effect(Context.GenericTag(`User${i}`), write).pipe(
        Layer.provide(Layer.provide(layer, Layer.succeed(Memcached, client)))
      )
    )
    yield* Layer.build(Layer.mergeAll(...users))
    for (const client of clients) expect(yield* Stream.runCount(client.keys())).toBeGreaterThan(0)
  })
}

test("one interceptor that is stacked twice runs twice", function*() {
  let seen = 0
  const counting = Memcached.intercept((command, next) => (seen++, next(command)))
  yield* Effect.provide(Memcached.get("k"), Layer.provide(counting, Layer.provide(counting, MemcachedMemory.layer())))
  expect(seen).toBe(2)
})
