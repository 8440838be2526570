// The `tags` option and `invalidateTags`.
import { Key, Memcached, MemcachedAscii, MemcachedCache, MemcachedMemory } from "effect-memcached"
import { describe, expect } from "vitest"
import { counting, onOneServer, promptly, realUntil, roundTripsOf, sourced } from "../support/caches.js"
import { Context, Deferred, Effect, Fiber, onTestClock, Option, TestClock } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { proxied, proxy } from "../support/proxy.js"
import { addresses, memcached, several } from "../support/servers.js"
import { eventually, fails, logged, onEveryLayer, range, test, together } from "../support/test.js"

/** A key such as "a/1" has the tags "a" and "all". */
const TAGGED = { tags: (key: string) => [key.split("/")[0], "all"] }
const LOCAL = { local: { capacity: 100, ttl: "1 hour" } }

const { invalidateTags } = MemcachedCache
const through = (client, effect) => Effect.provideService(effect, Memcached, client)
const read = (cache, keys) => Effect.map(cache.getMany(keys), (values) => [...values.values()].join(" "))

onEveryLayer((test) => {
  test("a tag ends its keys in every cache and process, and no others", function*({ another }) {
    const { make, on, source } = sourced({ ...TAGGED, staleFor: "1 hour", staleIfError: "1 hour" })
    const caches = [
      yield* make(),
      yield* on(another, { name: "other" }),
      yield* make({ name: "plain", tags: undefined })
    ]
    const keys = ["a/1", "a/2", "b/1", "a b/1"]
    const readAll = Effect.forEach(caches, (cache) => read(cache, keys))
    yield* Effect.andThen(caches[0].set("a/2", "old"), readAll)
    source.value = "new"
    yield* invalidateTags(["a", "unknown"])
    expect(yield* caches[0].getOption("a/1")).toEqual(Option.none())
    expect(yield* readAll).toEqual(["new new old old", "new new old old", "old old old old"])
    source.value = "last"
    yield* invalidateTags("all")
    expect(yield* Effect.forEach(keys, caches[1].get)).toEqual(keys.map(() => "last"))
    source.hook = Effect.fail("down")
    expect(yield* Effect.flip(caches[0].get("b/1"))).toBe("down")
  })

  test("a lookup from before is neither joined nor stored, whichever ends first", function*({ another }) {
    for (const [key, where, isLast] of [["a/1", 0, true], ["a/2", 1, true], ["a/3", 0, false], ["a/4", 1, false]]) {
      const { holding, make, on, source } = sourced({ ...TAGGED, ...LOCAL, lockFor: "10 minutes" })
      const caches = [yield* make(), yield* on(another)]
      const finishOld = yield* holding(caches[0].get(key))
      source.value = "new"
      yield* invalidateTags(["a"])
      if (!isLast) expect(yield* finishOld).toBe("old")
      expect(yield* promptly(caches[where].get(key))).toBe("new")
      if (isLast) expect(yield* finishOld).toBe("old")
      expect([yield* Effect.forEach(caches, (cache) => cache.get(key)), source.lookups]).toEqual([["new", "new"], 2])
    }
  })

  test("an evicted tag is an invalidation, and brings nothing back", function*() {
    const { make, source } = sourced(TAGGED)
    const cache = yield* make()
    for (const value of ["first", "second", "third"]) {
      source.value = value
      expect(yield* cache.get("a/1")).toBe(value)
      yield* cache.get("a/2")
      expect(yield* Memcached.delete("cache:tag:a")).toBe(true)
    }
  })

  test("the local tiers on the layer drop at once, under an interceptor too, and keep the rest", function*() {
    const { make, source } = sourced({ ...TAGGED, ...LOCAL })
    const passing = Effect.provide(Memcached.intercept((command, next) => next(command)))
    const caches = [yield* make(), yield* passing(make({ name: "other" }))]
    const readAll = Effect.forEach(caches, (cache) => read(cache, ["a/1", "b/1"]))
    yield* Effect.andThen(readAll, Memcached.flush())
    for (const [value, where] of [["new", passing], ["last", (effect) => effect]]) {
      source.value = value
      yield* where(invalidateTags(["a"]))
      expect(yield* readAll).toEqual([`${value} old`, `${value} old`])
    }
  })

  test("any text is a tag, in any order and any number of times", function*() {
    const tags = ["", " ", "a b\r\nflush_all", "%20", "é", "\ud800", "x".repeat(1000), "x".repeat(1001)]
    const { make, source } = sourced()
    const one = yield* make({ tags: (key) => tags[key] })
    const all = yield* Effect.forEach(
      [tags, [...tags, ...tags].reverse()],
      (list) => make({ name: "all", tags: () => list })
    )
    const keys = range(tags.length).map(String)
    yield* one.getMany(keys)
    for (const tag of tags) {
      yield* all[0].get("k")
      source.lookups = 0
      yield* invalidateTags(new Set([tag]))
      yield* Effect.all([one.getMany(keys), all[1].get("k"), all[0].get("k")])
      expect(source.lookups, tag).toBe(2)
    }
  })

  test("stale values, refresh, retryAfter and chunks keep to the tag", function*() {
    const { holding, make, source } = sourced({
      ...TAGGED,
      staleFor: "1 hour",
      retryAfter: "1 hour",
      maxValueSize: 1e4
    })
    const cache = yield* make()
    const [old, fresh] = ["o", "n"].map((letter) => letter.repeat(3000))
    yield* onTestClock(Effect.gen(function*() {
      yield* Effect.andThen(cache.set("a/1", old), TestClock.adjust("61 minutes"))
      source.hook = Effect.fail("down")
      expect([yield* Effect.flip(cache.get("a/1")), yield* cache.get("a/1")]).toEqual(["down", old])
      source.value = old
      const finish = yield* holding(cache.refresh("a/1"))
      expect(yield* cache.get("a/1")).toBe(old)
      source.value = fresh
      yield* Effect.andThen(invalidateTags(["a"]), finish)
      expect([yield* cache.get("a/1"), yield* cache.getOption("a/1")]).toEqual([fresh, Option.some(fresh)])
    }))
  }, { maxItemSize: 1024 })
})

describe.each(tcpLayers)("$name", ({ make }) => {
  test("a hit takes one round trip, and a miss one more only if its fingerprint is uncertain", function*() {
    const { client, wire } = yield* proxied(make)
    const cache = yield* sourced(TAGGED).on(Effect.succeed(client))
    const keys = range(100).map((i) => `${i % 10}/${i}`)
    const calls = [
      ...[cache.getMany(keys), cache.getMany(keys), cache.get("0/0"), cache.get("0/new"), cache.set("0/0", "set")],
      ...[through(client, invalidateTags(range(10).map(String))), cache.get("0/0")]
    ]
    expect(yield* Effect.forEach(calls, (call) => roundTripsOf(wire, call))).toEqual([4, 1, 1, 3, 2, 1, 4])
  })
})

test("after each invalidation, 8 processes on 3 servers look each of 50 keys up once", function*() {
  const servers = addresses(yield* several(3))
  const clients = yield* together(8, () => MemcachedAscii.make({ servers, timeout: "10 seconds" }))
  const lookupMany = (keys) => Effect.forEach(keys, (key) => Effect.sync(() => (lookups.count++, [key, "v"])))
  const { lookups, on } = counting(() => Effect.delay(Effect.succeed("v"), 20), { ...TAGGED, lookupMany })
  const caches = yield* Effect.forEach(clients, (client) => on(Effect.succeed(client)))
  const keys = range(50).map((i) => `a/${i}`)
  for (const round of range(5)) {
    yield* through(clients[round], invalidateTags(["a"]))
    yield* together(400, (i) => i % 50 === 0 ? caches[i % 8].getMany(keys) : caches[i % 8].get(keys[i % 50]))
    expect(lookups.count).toBe(50 * (round + 1))
  }
})

test("a process that has waited since before the invalidation does not push the new lookup out", function*() {
  const { holding, on, source } = sourced({ ...TAGGED, lockFor: "10 minutes" })
  const { address } = yield* memcached()
  const clients = yield* together(3, () => MemcachedAscii.make({ servers: address }))
  const caches = yield* Effect.forEach(clients, (client) => on(Effect.succeed(client)))
  const finishOld = yield* holding(caches[0].get("a/1"))
  const waiter = yield* Effect.fork(caches[1].get("a/1"))
  yield* Effect.delay(through(clients[0], invalidateTags(["a"])), 50)
  source.value = "new"
  const finish = yield* holding(caches[2].get("a/1"))
  yield* Effect.sleep(300)
  expect([yield* finish, yield* Fiber.join(waiter), yield* finishOld, source.lookups]).toEqual(["new", "new", "old", 2])
})

test("nor does one that has read the tag before the invalidation, and the entry after it", function*() {
  const { make, source } = sourced(TAGGED)
  const latch = yield* Deferred.make<void>()
  let isHeld = false
  const late = Memcached.intercept((command, next) =>
    Effect.andThen(command.key.endsWith("a/1") ? (isHeld = true, Deferred.await(latch)) : Effect.void, next(command))
  )
  yield* Effect.provide(
    Effect.gen(function*() {
      const [cache, slow] = [yield* make(), yield* Effect.provide(make(), late)]
      yield* cache.get("a/1")
      const reading = yield* Effect.fork(slow.get("a/1"))
      yield* Effect.delay(realUntil(() => isHeld), 20)
      yield* Effect.all([invalidateTags(["a"]), cache.set("a/1", "set"), Deferred.succeed(latch, undefined)])
      expect([yield* Fiber.join(reading), yield* cache.get("a/1"), source.lookups]).toEqual(["set", "set", 1])
    }),
    MemcachedMemory.layer()
  )
})

/**
 * Two servers behind proxies: `server` holds the tag "a", and `entryServer` holds `keys`. `wire` is the tag's proxy.
 */
const split = (options = {}) =>
  Effect.gen(function*() {
    const servers = yield* several(2)
    const wires = yield* Effect.forEach(servers, (server) => proxy(server, { record: false }))
    const connect = MemcachedAscii.make({ servers: addresses(wires), timeout: "500 millis", ...options })
    const [client, other] = [yield* connect, yield* connect]
    const isOn = (index: number, key) =>
      client.set(key, "").pipe(
        Effect.andThen(servers[index].raw(`delete ${key}\r\n`)),
        Effect.flatMap((reply) => Effect.as(client.delete(key), reply.startsWith("DELETED")))
      )
    const index = (yield* isOn(0, "cache:tag:a")) ? 0 : 1
    const keys = yield* Effect.filter(range(40).map((i) => `a/${i}`), (key) => isOn(1 - index, `cache:4:test:${key}`))
    const made = sourced({ tags: (key) => key.startsWith("a/") ? ["a"] : [] })
    const [cache, otherCache] = [yield* made.on(Effect.succeed(client)), yield* made.on(Effect.succeed(other))]
    yield* cache.getMany(keys)
    return {
      ...made,
      cache,
      client,
      keys,
      other,
      otherCache,
      server: servers[index],
      entryServer: servers[1 - index],
      wire: wires[index]
    }
  })

test("while a tag's server is dead its keys are looked up, and its return brings nothing back", function*() {
  const { cache, client, keys, server, source } = yield* split({ failover: true })
  for (const value of ["during the first outage", "during the second"]) {
    yield* server.kill
    source.value = value
    const { log } = yield* logged(
      Effect.forEach(range(5), () => Effect.andThen(cache.get(keys[0]), cache.get("untagged")))
    )
    expect(new Set((yield* cache.getMany(keys)).values())).toEqual(new Set([value]))
    expect(log).not.toContain("works again")
    yield* fails("ConnectionError", cache.set(keys[1], "set"))
    yield* fails("ConnectionError", through(client, invalidateTags(["a"])))
    yield* Effect.andThen(server.start, eventually(client.version(), 20_000))
    source.value = "after"
    expect(new Set((yield* cache.getMany(keys)).values())).toEqual(new Set(["after"]))
  }
})

test("an invalidation that fails is retried, and this layer sees no old value meanwhile", function*() {
  for (const isInterrupted of [false, true]) {
    const { cache, client, keys, otherCache, source, wire } = yield* split({ failover: true })
    source.value = "new"
    wire.faults.silent = true
    const call = through(client, invalidateTags(["a"]))
    yield* isInterrupted ? Effect.timeoutOption(call, 50) : fails("TimedOut", call)
    wire.faults.silent = false
    wire.reset()
    expect(yield* cache.get(keys[0])).toBe("new")
    yield* eventually(Effect.filterOrFail(otherCache.get(keys[1]), (value) => value === "new"), 15_000)
  }
})

test("in an outage, a read after an invalidation joins no lookup from before", function*() {
  const { cache, client, entryServer, holding, keys, server, source } = yield* split()
  yield* Effect.andThen(server.kill, entryServer.kill)
  const finish = yield* holding(cache.get(keys[0]))
  source.value = "new"
  yield* fails("ConnectionError", through(client, invalidateTags(["a"])))
  const again = yield* holding(cache.get(keys[0]))
  source.value = "last"
  yield* fails("ConnectionError", through(client, invalidateTags(["a"])))
  const last = yield* Effect.tap(Effect.fork(cache.get(keys[0])), Effect.sleep(100))
  expect([yield* again, yield* promptly(Fiber.join(last)), yield* finish]).toEqual(["new", "last", "old"])
})

test("with the entry's server dead, another process's invalidation still parts the lookups", function*() {
  const { cache, entryServer, holding, keys, other, source } = yield* split()
  const invalidate = through(other, invalidateTags(["a"]))
  yield* Effect.andThen(entryServer.kill, invalidate)
  const finish = yield* holding(cache.get(keys[0]))
  const queued = yield* Effect.fork(cache.get(keys[0]))
  yield* Effect.sleep(200)
  source.value = "new"
  yield* invalidate
  expect([yield* promptly(cache.get(keys[0])), yield* finish, yield* Fiber.join(queued)]).toEqual(["new", "old", "new"])
})

test("and so does its invalidate, with the tag's server dead", function*() {
  const { cache, holding, keys, otherCache, server, source } = yield* split()
  yield* server.kill
  const finish = yield* holding(cache.get(keys[0]))
  source.value = "new"
  yield* otherCache.invalidate(keys[0])
  const queued = yield* Effect.tap(Effect.fork(cache.get(keys[0])), Effect.sleep(100))
  expect([yield* finish, yield* promptly(Fiber.join(queued))]).toEqual(["old", "new"])
})

test("with all its servers dead, a key's callers share a lookup, after a failed invalidation too", function*() {
  const { cache, client, entryServer, holding, keys, server, source } = yield* split()
  yield* Effect.andThen(server.kill, entryServer.kill)
  for (const before of [Effect.void, Effect.flip(through(client, invalidateTags(["a"])))]) {
    yield* before
    source.lookups = 0
    const finish = yield* holding(cache.get(keys[0]))
    const later = yield* Effect.fork(together(20, (i) => Effect.delay(cache.get(keys[0]), i)))
    yield* Effect.all([Effect.sleep(500), finish, Fiber.join(later)])
    // The lookup that was running, and one shared by every caller that came after it had begun.
    expect(source.lookups).toBe(2)
  }
})

test("tenants that an interceptor keeps apart have tags of their own", function*() {
  const Tenant = Context.GenericTag("tenant")
  const prefixing = Memcached.intercept((command, next) =>
    Effect.flatMap(Effect.serviceOption(Tenant), ({ value }) => next({ ...command, key: value + command.key }))
  )
  const { make, source } = sourced(TAGGED)
  yield* Effect.gen(function*() {
    const cache = yield* make()
    const both = together(2, (i) => Effect.provideService(cache.get("a/1"), Tenant, "xy"[i]))
    yield* both
    source.value = "new"
    yield* Effect.provideService(invalidateTags(["a"]), Tenant, "x")
    expect([yield* both, source.lookups]).toEqual([["new", "old"], 3])
  }).pipe(Effect.provide(prefixing), Effect.provide(MemcachedMemory.layer()))
})

test("a process without tags shares the values of one that has them", function*() {
  const { on, source } = sourced()
  let count = 0
  const caches = yield* onOneServer(2, (client) => on(client, count++ === 0 ? {} : TAGGED))
  yield* Effect.forEach(range(100), (i) => caches[i % 2].get("a/1"))
  expect(source.lookups).toBeLessThanOrEqual(2)
})

onEveryLayer((test) => {
  test("bad tags give a typed error or a log, and nothing is stored under them", function*() {
    const { make, source } = sourced()
    yield* fails("InvalidArgument", make({ tags: ["a"] }))
    for (const tags of [undefined, 7, ["a", 7]]) yield* fails("InvalidArgument", invalidateTags(tags))
    for (const tags of [() => undefined, () => [1], () => JSON.parse("")]) {
      const cache = yield* make({ tags })
      const { log, value } = yield* logged(Effect.all([cache.get("k"), read(cache, ["k"]), cache.refresh("k")]))
      expect([value, log]).toEqual([["old", "old", "old"], expect.stringContaining("Invalid tags")])
      expect((yield* fails("InvalidArgument", cache.set("k", "set"))).argument).toBe("tags")
      expect(yield* cache.getOption("k")).toEqual(Option.none())
    }
    expect([source.lookups, yield* Memcached.get(Key.escape("cache:4:test:k"))]).toEqual([9, Option.none()])
  })
}, tcpLayers.slice(0, 1))
