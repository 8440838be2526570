// What docs/caching.md promises, and what it warns of.
import { MemcachedAscii, MemcachedCache } from "effect-memcached"
import { expect } from "vitest"
import { counting, sourced } from "../support/caches.js"
import { Cause, Duration, Effect, Exit, onTestClock, Option, TestClock } from "../support/effect.js"
import { proxy } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { eventually, fails, onEveryLayer, range, test, together } from "../support/test.js"

const keys = range(200).map(String)
const distinct = (effect) => Effect.map(effect, (values) => [...new Set(values.values())])

onEveryLayer((test) => {
  const timeless = (name: string, body) =>
    test(name, function*(context) {
      yield* onTestClock(Effect.gen(() => body(context)))
    })

  timeless("a ttl with jitter is drawn anew for each key", function*() {
    let draws = 0
    const cache = yield* counting(undefined, { ttl: () => Duration.seconds(draws++ % 2 === 0 ? 270.5 : 329.5) }).make
    yield* cache.getMany(keys)
    const fresh = Effect.map(Effect.forEach(keys, cache.getOption), (found) => found.filter(Option.isSome).length)
    for (const [seconds, left] of [[270, 200], [30, 100], [30, 0]]) {
      yield* TestClock.adjust(`${seconds} seconds`)
      expect(yield* fresh).toBe(left)
    }
  })

  timeless("a value with a zero ttl is served for staleFor, and no longer", function*() {
    const { holding, make, source } = sourced({ ttl: "0 seconds", staleFor: "1 minute" })
    const cache = yield* make()
    yield* cache.get("k")
    source.value = "new"
    yield* TestClock.adjust("59 seconds")
    const finish = yield* holding(cache.get("k"))
    expect(yield* distinct(together(200, () => cache.get("k")))).toEqual(["old"])
    expect(yield* finish).toBe("new")
    source.value = "newer"
    yield* TestClock.adjust("61 seconds")
    expect(yield* distinct(together(200, () => cache.get("k")))).toEqual(["newer"])
  })

  timeless("an outer cache keeps an inner one's stale value as fresh, until a tag of both ends it", function*() {
    const tags = () => ["both"]
    const { holding, make, source } = sourced({ ttl: "1 minute", staleFor: "1 minute", tags })
    const inner = yield* make()
    const outer = yield* make({ name: "outer", ttl: "1 hour", lookup: inner.get })
    yield* inner.get("k")
    source.value = "new"
    yield* TestClock.adjust("90 seconds")
    const finish = yield* holding(inner.get("k"))
    expect([yield* outer.get("k"), yield* finish]).toEqual(["old", "new"])
    yield* inner.invalidate("k")
    yield* TestClock.adjust("59 minutes")
    expect(yield* outer.getOption("k")).toEqual(Option.some("old"))
    yield* MemcachedCache.invalidateTags(["both"])
    expect(yield* outer.get("k")).toBe("new")
  })

  test("a timeout in the lookup is a soft one under staleIfError, and a hard one for a key with no value", function*() {
    let answer = Effect.succeed("old")
    const options = { ttl: "0 seconds", staleIfError: "1 hour" }
    const cache = yield* counting(() => Effect.timeout(answer, "50 millis"), options).make
    yield* cache.getMany(keys)
    answer = Effect.never
    expect(yield* distinct(together(200, (index) => cache.get(keys[index])))).toEqual(["old"])
    expect((yield* Effect.flip(cache.get("unseen")))._tag).toMatch(/^Timeout/)
  })

  test("staleIfError covers a rejected tryPromise, and not a rejected promise", function*() {
    let answer = Effect.succeed("old")
    const cache = yield* counting(() => answer, { ttl: "0 seconds", staleIfError: "1 hour" }).make
    yield* cache.get("k")
    answer = Effect.tryPromise(() => Promise.reject("down"))
    expect(yield* cache.get("k")).toBe("old")
    answer = Effect.promise(() => Promise.reject("down"))
    const exit = yield* Effect.exit(cache.get("k"))
    expect(Exit.isFailure(exit) && Cause.isDie(exit.cause)).toBe(true)
  })
})

test("after a failed invalidate only other processes read the old value, until the retry gets through", function*() {
  const server = yield* memcached()
  const wire = yield* proxy(server)
  const { on, source } = sourced()
  const writer = yield* on(MemcachedAscii.make({ servers: wire.address, timeout: "200 millis" }))
  const other = yield* on(MemcachedAscii.make({ servers: server.address, timeout: "10 seconds" }))
  yield* other.getMany(keys)
  source.value = "new"
  wire.faults.silent = true
  yield* fails("TimedOut", writer.invalidateMany(keys))
  expect([yield* distinct(writer.getMany(keys)), yield* distinct(other.getMany(keys))]).toEqual([["new"], ["old"]])
  wire.faults.silent = false
  yield* eventually(Effect.filterOrFail(distinct(other.getMany(keys)), (values) => `${values}` === "new"))
})

test("a lookup that outlives its server is stored over a newer value with the same token", function*() {
  const server = yield* memcached()
  const client = yield* MemcachedAscii.make({ servers: server.address, timeout: "10 seconds" })
  const { holding, on } = sourced()
  const reader = yield* on(Effect.succeed(client))
  const finish = yield* holding(reader.get("k"))
  yield* Effect.andThen(server.kill, server.start)
  yield* eventually(client.version())
  const remote = yield* on(MemcachedAscii.make({ servers: server.address, timeout: "10 seconds" }))
  yield* remote.set("k", "new")
  expect([yield* finish, yield* remote.get("k")]).toEqual(["old", "old"])
})
