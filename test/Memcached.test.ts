import { Command, Exists, Memcached, MemcachedMemory, TimedOut } from "effect-memcached"
import { expect } from "vitest"
import { Effect, Either, Layer, Option } from "./support/effect.js"
import { fails, live, timeless } from "./support/test.js"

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
