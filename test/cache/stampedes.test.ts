// Stampede protection (single-flight): one lookup for each miss, and no needless waits or deadlocks.
import { Memcached, MemcachedAscii, MemcachedCache, MemcachedMemory } from "effect-memcached"
import { describe, expect } from "vitest"
import { counting, gated, onOneServer, promptly } from "../support/caches.js"
import {
  Context,
  Deferred,
  Effect,
  Fiber,
  MAJOR,
  onTestClock,
  Option,
  Request,
  RequestResolver,
  TestClock
} from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { proxied } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { fails, onEveryLayer, range, test, together, until } from "../support/test.js"

const slow = (millis: number) => (n: number) => Effect.delay(Effect.succeed(`v${n}`), millis)

/** Runs an effect under the load of `readers` fibers that keep getting one key. */
const underLoad = (readers: number, caches, effect) =>
  Effect.raceFirst(
    effect,
    together(readers, (i) => Effect.forever(Effect.delay(caches[i % caches.length].get("k"), 20)))
  )

describe.each(tcpLayers)("$name", ({ make }) => {
  const clients = (count: number, on, options = {}) =>
    Effect.flatMap(
      memcached(),
      ({ address }) => together(count, () => on(make({ servers: address, timeout: "10 seconds", ...options })))
    )

  test("under 500 readers, each of a row of invalidations costs at most one lookup", function*() {
    const { lookups, on } = counting(slow(30))
    const caches = yield* clients(5, on)
    yield* caches[0].get("k")
    const series = (pause: number) => Effect.repeatN(Effect.andThen(caches[0].invalidate("k"), Effect.sleep(pause)), 2)
    yield* underLoad(
      500,
      caches,
      Effect.forEach([0, 1, 10, 50], (pause) => Effect.andThen(Effect.delay(series(pause), 100), caches[0].get("k")))
    )
    expect(lookups.count).toBeLessThanOrEqual(1 + 12)
  })

  test("when a lookup fails, or gives too much, 12 clients do not queue up", function*() {
    for (const ending of [Effect.fail("down"), Effect.succeed("v".repeat(1_100_000))]) {
      let [started, ended, longestQueue] = [0, 0, 0]
      const lookup = () =>
        Effect.suspend(() => {
          started++
          longestQueue = Math.max(longestQueue, ended)
          return Effect.andThen(Effect.delay(Effect.sync(() => ended++), 700), ending)
        })
      const caches = yield* clients(12, counting(lookup).on)
      yield* together(12, (i) => Effect.either(caches[i].get("k")))
      expect([started, longestQueue]).toEqual([12, 1])
    }
  })

  test("a caller that is interrupted at any point of its claim holds nobody up", function*() {
    const { client, server, wire } = yield* proxied(make)
    const { on } = counting(slow(40))
    const [impatient, next] = [yield* on(Effect.succeed(client)), yield* on(make({ servers: server.address }))]
    wire.faults.delay = 30
    for (const timeout of [15, 45, 55, 80, 115]) {
      yield* Effect.timeoutOption(impatient.get(`${timeout}`), timeout)
      yield* promptly(next.get(`${timeout}`))
    }
  })

  test("under an interceptor, 1,000 misses take as few round trips as one", function*() {
    const { client, wire } = yield* proxied(make)
    const passing = Effect.provide(Memcached.intercept((command, next) => next(command)))
    for (const options of [{}, { version: 1 }, { name: "tagged", tags: (key) => [key] }]) {
      const making = passing(counting((_, key) => Effect.succeed(key), options).make)
      const cache = yield* Effect.provideService(making, Memcached, client)
      const keys = range(1000).map(String)
      wire.requests.length = 0
      expect([...(yield* cache.getMany(keys)).values()]).toEqual(keys)
      // A large write may reach the proxy in several parts.
      expect(wire.requests.length).toBeLessThan(30)
    }
  })

  test("a miss takes three round trips, for one key or 100, cold or expired", function*() {
    const { client, wire } = yield* proxied(make)
    const cache = yield* counting((_, key) => Effect.succeed(key)).on(Effect.succeed(client))
    const trips = (effect) => Effect.map(effect, () => wire.requests.splice(0).length)
    const keys = range(100).map(String)
    yield* onTestClock(Effect.gen(function*() {
      for (const _ of ["cold", "expired"]) {
        expect(yield* Effect.forEach([cache.get("k"), cache.getMany(keys), cache.get("k"), cache.getMany(keys)], trips))
          .toEqual([3, 3, 1, 1])
        yield* TestClock.adjust("2 minutes")
      }
    }))
  })
})

onEveryLayer((test) => {
  test("a lookup that gets other keys of its own getMany runs each once", function*() {
    const calls: Array<string> = []
    let cache
    const lookup = (key: string) =>
      Effect.suspend(
        () => (calls.push(key), key === "root" ? Effect.delay(Effect.succeed("r"), 20) : cache.get("root"))
      )
    for (const concurrency of [1, 16]) {
      cache = yield* counting(undefined, { name: `c${concurrency}`, lookup, concurrency }).make
      const keys = [...range(50).map(String), "root"]
      expect(new Set((yield* promptly(cache.getMany(keys))).values())).toEqual(new Set(["r"]))
      expect(calls.splice(0).sort()).toEqual(keys.sort())
    }
  })

  test("a lookup may get its own key, or one that waits for it, here or in another process", function*({ another }) {
    const Depth = Context.GenericTag("depth")
    for (const [index, second] of [undefined, Memcached, another].entries()) {
      const caches = []
      const partner = { a: "b", b: "a", self: "self" }
      const lookup = (key: string) =>
        Effect.flatMap(
          Effect.serviceOption(Depth),
          (depth) =>
            Option.isSome(depth)
              ? Effect.succeed(key)
              : Effect.delay(Effect.provideService(caches[+(key === "b")].get(partner[key]), Depth, 1), 50)
        )
      const { make, on } = counting(undefined, { name: `c${index}`, lookup })
      caches.push(yield* make)
      caches.push(second === undefined ? caches[0] : yield* on(second))
      // Far less than lockFor.
      yield* Effect.timeout(together(3, (i) => caches[i % 2].get(["a", "b", "self"][i])), "4 seconds")
    }
  })

  test("lookupMany may get keys of its own call", function*() {
    const lookupMany = (keys) => Effect.map(cache.get("b"), (b) => keys.map((key) => [key, key + b]))
    const cache = yield* counting(() => Effect.succeed("!"), { lookupMany }).make
    expect([...(yield* promptly(cache.getMany(["a", "b"]))).values()]).toEqual(["a!", "b!"])
  })

  test("many lookups that need one key, in several processes, share its lookup", function*({ another }) {
    const inner = counting(slow(700))
    const outers = yield* together(
      4,
      (i) =>
        Effect.flatMap(inner.on(another), (cache) => counting(() => cache.get("k"), { name: `outer${i}` }).on(another))
    )
    yield* together(200, (i) => outers[i % 4].get(`${i}`))
    expect(inner.lookups.count).toBe(1)
  })

  test("what a getMany has found is stored while its other lookups go on, and when one fails", function*({ another }) {
    const latch = yield* Deferred.make()
    const { lookups, make, on } = counting((_, key) => key === "slow" ? Deferred.await(latch) : Effect.succeed(key))
    const [cache, remote] = [yield* make, yield* on(another)]
    const many = yield* Effect.fork(fails("Down", cache.getMany(["a", "slow"])))
    yield* until(() => lookups.count === 2)
    expect(yield* promptly(remote.get("a"))).toBe("a")
    yield* Deferred.fail(latch, { _tag: "Down" })
    yield* Fiber.join(many)
    const serial = yield* counting(
      (_, key) => key === "bad" ? Effect.fail({ _tag: "Down" }) : Effect.succeed("first"),
      { concurrency: 1 }
    ).make
    yield* fails("Down", serial.getMany(["b", "bad", "c"]))
    expect([...(yield* promptly(remote.getMany(["b", "c"]))).values(), lookups.count]).toEqual(["first", "c", 3])
  })
})

test("a lookup that outlives the old entry is the only one, and is stored", function*() {
  const { lookups, on } = counting(slow(1200), { ttl: "2 seconds" })
  const caches = yield* onOneServer(3, on)
  const seen = new Set<string>()
  const watch = Effect.repeat(Effect.delay(caches[0].get("k"), 20), { until: (value) => seen.add(value).size === 3 })
  yield* underLoad(30, caches, watch)
  expect([[...seen], lookups.count]).toEqual([["v1", "v2", "v3"], 3])
})

test("a lookup that is always slower than lockFor still gets stored", function*() {
  const { lookups, on } = counting(slow(900), { lockFor: "300 millis" })
  const caches = yield* onOneServer(4, on)
  yield* together(40, (i) => caches[i % 4].get("k"))
  const count = lookups.count
  expect([yield* caches[3].get("k"), lookups.count]).toEqual(["v1", count])
  expect([2, 3, 4]).toContain(count)
})

test("a result is stored even if the server has given its lease a new token", function*() {
  const server = yield* memcached()
  const { lookups, on, open } = yield* gated(1)
  const client = yield* MemcachedAscii.make({ servers: server.address })
  const cache = yield* on(Effect.succeed(client))
  const first = yield* Effect.fork(cache.get("k"))
  yield* until(() => lookups.count === 1)
  yield* client.append("cache:4:test:k", "")
  yield* Effect.andThen(open, Fiber.join(first))
  expect(yield* promptly(cache.get("k"))).toBe("v1")
})

describe("over a batched resolver", () => {
  const batched = (batches: Array<Array<string>>, millis = 0) => {
    const Load = Request.tagged("Load")
    const resolver = MAJOR === 3
      ? RequestResolver.makeBatched((requests) =>
        Effect.forEach(
          (batches.push(requests.map(({ key }) => key)), requests),
          (request) => Request.succeed(request, request.key)
        ).pipe((answers) => millis === 0 ? answers : Effect.delay(answers, millis))
      )
      : RequestResolver.fromFunctionBatched((entries) =>
        batches[batches.push(entries.map(({ request }) => request.key)) - 1]
      )
    return (key: string) => Effect.request(Load({ key }), resolver)
  }

  test("no caller waits for a lookup that waits for it", function*() {
    const many = range(500).map((i) => `${i % 5}`)
    for (const [keys, concurrency, wrap = (get) => get] of [
      [["a", "a", "b"], "unbounded"],
      [many, "unbounded"],
      [many, 3],
      [["a", "b", "a"], 1],
      [["a", "a"], "unbounded", (get, i) => i === 1 ? Effect.delay(Effect.timeout(get, "1 hour"), 30) : get]
    ]) {
      const batches = []
      const [cache] = yield* onOneServer(1, counting(undefined, { lookup: batched(batches) }).on)
      expect(
        yield* Effect.timeout(
          Effect.forEach(keys, (key, i) => wrap(cache.get(key), i), { batching: true, concurrency }),
          "4 seconds"
        )
      ).toEqual(keys)
      expect(batches.flat().length).toBeLessThanOrEqual(2 * new Set(keys).size)
    }
  })

  test("nor across processes", function*() {
    const caches = yield* onOneServer(2, counting(undefined, { lookup: batched([]) }).on)
    const both = (cache, keys) =>
      Effect.forEach(keys, (key, i) => Effect.delay(cache.get(key), 50 * i), { batching: true, concurrency: 2 })
    yield* Effect.timeout(together(2, (i) => both(caches[i], i ? ["a", "b"] : ["b", "a"])), "4 seconds")
  })

  test("different keys still share a batch", function*() {
    const batches = []
    const [cache] = yield* onOneServer(1, counting(undefined, { lookup: batched(batches) }).on)
    yield* Effect.forEach(range(100).map(String), (key) => cache.get(key), { batching: true, concurrency: "unbounded" })
    // Effect 4 batches what arrives within a turn of the event loop, and the server may answer in several.
    expect(batches.length).toBeLessThanOrEqual(MAJOR === 3 ? 1 : 10)
  })

  if (MAJOR === 4) return

  test("so they do one caller at a time, for a second request, and through another cache", function*() {
    const batches = []
    const load = batched(batches)
    const [inner] = yield* onOneServer(1, counting((_, key) => Effect.flatMap(load(key), load)).on)
    const [outer] = yield* onOneServer(1, counting((_, key) => inner.get(key)).on)
    const keys = range(100).map(String)
    expect(yield* Effect.forEach(keys, (key) => outer.get(key), { batching: true })).toEqual(keys)
    expect(batches.map(({ length }) => length)).toEqual([100, 100])
  })

  test("600 posts by 200 authors take one query, however slow it is, and one more for a second request", function*() {
    const keys = range(600).map((i) => `${i % 200}`)
    for (const [concurrency, millis, requests] of [["unbounded", 0, 1], [1, 0, 1], [7, 0, 2], ["unbounded", 500, 2]]) {
      const batches = []
      const load = batched(batches, millis)
      const [cache] = yield* onOneServer(
        1,
        counting((_, key) => requests === 1 ? load(key) : Effect.flatMap(load(key), load)).on
      )
      expect(yield* Effect.forEach(keys, (key) => cache.get(key), { batching: true, concurrency })).toEqual(keys)
      expect(batches.map(({ length }) => length).join(), `${concurrency} ${millis}`).toEqual(
        range(requests).map(() => 200).join()
      )
    }
  })

  test("so do 200 getManys whose keys overlap, with lookupMany or without", function*() {
    const pages = range(200).map((i) => range(3).map((j) => `${2 * i + j}`))
    for (const [concurrency, hasMany] of [["unbounded", true], [1, true], ["unbounded", false]]) {
      const batches = []
      const load = batched(batches)
      const lookupMany = (keys) =>
        Effect.forEach(keys, (key) => Effect.map(load(key), (value) => [key, value]), { batching: true })
      const [cache] = yield* onOneServer(1, counting((_, key) => load(key), hasMany ? { lookupMany } : {}).on)
      const maps = yield* Effect.forEach(pages, (keys) => cache.getMany(keys), { batching: true, concurrency })
      expect([maps.map((map) => [...map.values()]), batches.map(({ length }) => length)]).toEqual([pages, [401]])
    }
  })

  test("so do posts whose lookups get their authors from another cache", function*() {
    const keys = range(60).map((i) => `${i % 50}`)
    for (const concurrency of [1, 8, "unbounded"]) {
      const batches = []
      const load = batched(batches)
      const authors = yield* counting((_, key) => load(key)).on(MemcachedMemory.make())
      const posts = yield* counting((_, key) => authors.get(`${Number(key) % 20}`)).on(MemcachedMemory.make())
      yield* Effect.timeout(Effect.forEach(keys, (key) => posts.get(key), { batching: true, concurrency }), "5 seconds")
      expect(batches.map(({ length }) => length)).toEqual([20])
    }
  })

  test("a batch with a lookup that hangs can be interrupted", function*() {
    const [cache] = yield* onOneServer(1, counting((_, key) => key === "slow" ? Effect.never : batched([])(key)).on)
    const both = Effect.forEach(["slow", "a"], (key) => cache.get(key), { batching: true, concurrency: 2 })
    expect([yield* Effect.timeoutOption(both, 500), yield* promptly(cache.get("a"))]).toEqual([Option.none(), "a"])
  })

  test("a batch that something else holds up keeps no other caller waiting", function*() {
    const { lookups, on } = counting((_, key) => batched([])(key))
    const [cache] = yield* onOneServer(1, on)
    yield* Effect.forkScoped(Effect.all([cache.get("a"), Effect.never], { batching: true, concurrency: 2 }))
    yield* until(() => lookups.count === 1)
    expect([yield* promptly(cache.get("a")), lookups.count]).toEqual(["a", 1])
  })

  test("outside a batch, a resolver has the services of the lookup", function*() {
    const Inner = Context.GenericTag("inner")
    const resolver = RequestResolver.fromEffect(() => Effect.map(Effect.serviceOption(Inner), Option.getOrThrow))
    const lookup = () => Effect.provideService(Effect.request(Request.tagged("Load")(), resolver), Inner, "inner")
    const [cache] = yield* onOneServer(1, counting(undefined, { lookup }).on)
    expect(yield* cache.get("k")).toBe("inner")
  })
})

describe.each([["a tag", { tags: () => ["t"] }], ["a version's key", { version: 1 }], ["a key", {}]])(
  "%s",
  (_, options) => {
    test("is invalidated faster than it is looked up, and no read of 8 processes waits out a third lookup", function*() {
      const { address } = yield* memcached()
      const client = yield* MemcachedAscii.make({ servers: address })
      const source = { writes: 0 }
      const { on } = counting(() => Effect.suspend(() => Effect.as(Effect.sleep(900), `${source.writes}`)), options)
      const caches = yield* together(8, () => on(MemcachedAscii.make({ servers: address })))
      const invalidate = options.tags
        ? Effect.provideService(MemcachedCache.invalidateTags(["t"]), Memcached, client)
        : caches[0].invalidate("k")
      const writer = Effect.forever(Effect.delay(Effect.andThen(Effect.sync(() => source.writes++), invalidate), 600))
      /** Reads, and returns how many writes came between the call and the start of the lookup that answered it. */
      const read = (i: number) =>
        Effect.suspend(() => {
          const before = source.writes
          return Effect.map(caches[i % 8].get("k"), (value) => Number(value) - before)
        })
      const waited = yield* Effect.raceFirst(writer, together(400, (i) => Effect.delay(read(i), 7 * i)))
      expect(Math.max(...waited)).toBeLessThanOrEqual(3)
    })
  }
)
