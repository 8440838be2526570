// getOption and invalidateMany.
import { MemcachedAscii } from "effect-memcached"
import { setTimeout as sleep } from "node:timers/promises"
import { describe, expect } from "vitest"
import { promptly, roundTripsOf, sourced } from "../support/caches.js"
import { Effect, onTestClock, Option, TestClock } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { proxied, proxy } from "../support/proxy.js"
import { addresses, memcached, several } from "../support/servers.js"
import { eventually, fails, logged, onEveryLayer, range, test } from "../support/test.js"

onEveryLayer((test) => {
  test("getOption gives only a fresh value, and neither looks up nor waits", function*() {
    const { holding, make, source } = sourced({ staleFor: "1 hour", refresh: "background" })
    const cache = yield* make()
    yield* onTestClock(Effect.gen(function*() {
      expect(yield* cache.getOption("k")).toEqual(Option.none())
      const finish = yield* holding(cache.get("k"))
      expect(yield* cache.getOption("k")).toEqual(Option.none())
      yield* finish
      expect(yield* cache.getOption("k")).toEqual(Option.some("old"))
      yield* TestClock.adjust("61 minutes")
      expect(yield* cache.getOption("k")).toEqual(Option.none())
    }))
    yield* Effect.promise(() => sleep(50))
    expect(source.lookups).toBe(1)
  })

  test("invalidateMany ends its keys' values and lookups, in the local tier too", function*() {
    const { holding, make, source } = sourced({ local: { capacity: 100, ttl: "1 hour" } })
    const cache = yield* make()
    yield* cache.getMany(["a", "b", "ab", "kept"])
    const finish = yield* holding(cache.get("slow"))
    source.value = "new"
    yield* cache.invalidateMany(new Set(["a", "b", "slow", "unknown"]))
    yield* cache.invalidateMany([])
    yield* finish
    expect([...(yield* cache.getMany(["a", "b", "slow", "ab", "kept"])).values()].join()).toBe("new,new,new,old,old")
    yield* cache.invalidateMany("ab")
    expect(yield* cache.get("ab")).toBe("new")
  })

  test("bad keys fail invalidateMany before any is removed, and a retry finds its iterable unspent", function*() {
    const { make } = sourced()
    const cache = yield* make()
    yield* cache.get("a")
    for (const keys of [["a", 1], undefined, 7]) yield* fails("InvalidArgument", cache.invalidateMany(keys))
    expect(yield* logged(cache.getOption(1))).toMatchObject({ value: Option.none(), lines: [expect.any(String)] })
    const again = cache.invalidateMany(["a"].values())
    for (const _ of range(2)) {
      expect(yield* cache.getOption("a")).toEqual(Option.some("old"))
      expect(yield* Effect.andThen(again, cache.getOption("a"))).toEqual(Option.none())
      yield* cache.get("a")
    }
  })
})

describe.each(tcpLayers)("$name", ({ make }) => {
  test("each takes one round trip, and getOption none from the local tier", function*() {
    const { client, wire } = yield* proxied(make)
    const cache = yield* sourced({ local: { capacity: 10, ttl: "1 hour" } }).on(Effect.succeed(client))
    const keys = range(300).map(String)
    yield* cache.getMany(keys)
    const calls = [cache.getOption("0"), cache.getOption("0"), cache.invalidateMany(keys), cache.getOption("0")]
    expect(yield* Effect.forEach(calls, (call) => roundTripsOf(wire, call))).toEqual([1, 0, 1, 1])
  })
})

test("with one server of two cut off, invalidateMany fails, and removes the rest once it can", function*() {
  const servers = yield* several(2)
  const wires = yield* Effect.forEach(servers, (server) => proxy(server, { record: false }))
  const { on } = sourced()
  const cache = yield* on(MemcachedAscii.make({ servers: addresses(wires), timeout: "500 millis" }))
  const keys = range(1000).map(String)
  yield* cache.getMany(keys)
  const items = Effect.forEach(servers, ({ raw }) => Effect.map(raw("stats\r\n"), (s) => /curr_items (\d+)/.exec(s)[1]))
  wires[1].faults.silent = true
  yield* fails("TimedOut", cache.invalidateMany(keys))
  expect((yield* items).map((count) => count === "0")).toEqual([true, false])
  wires[1].faults.silent = false
  wires[1].reset()
  yield* eventually(Effect.filterOrFail(items, ([, count]) => count === "0"), 20_000)
})

test("getOption gives None, and logs, while the server is down", function*() {
  const server = yield* memcached()
  const cache = yield* sourced().on(MemcachedAscii.make({ servers: server.address }))
  yield* Effect.andThen(cache.get("k"), server.kill)
  const { log, value } = yield* logged(promptly(cache.getOption("k")))
  expect([value, log]).toEqual([Option.none(), expect.stringContaining(server.address)])
})
