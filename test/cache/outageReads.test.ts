// While a server that a key needs is unavailable, a read joins only a lookup that starts after the read has arrived.
import { Memcached, MemcachedAscii, MemcachedCache, MemcachedMemory } from "effect-memcached"
import { describe, expect } from "vitest"
import { counting, promptly, sourced } from "../support/caches.js"
import { Context, Effect, Fiber, Option } from "../support/effect.js"
import { proxy } from "../support/proxy.js"
import { addresses, memcached, several } from "../support/servers.js"
import { range, test, together } from "../support/test.js"

const READS = {
  get: (cache, key) => cache.get(key),
  getMany: (cache, key) => Effect.map(cache.getMany([key]), (values) => values.get(key))
}
const KINDS = { plain: {}, tags: { tags: () => ["t"] }, version: { version: 1 } }
const down = Effect.flatMap(
  memcached(),
  ({ address, kill }) => Effect.andThen(kill, MemcachedAscii.make({ servers: address }))
)
const started = (effect) => Effect.tap(Effect.fork(effect), Effect.sleep(20))

describe.each(Object.entries(KINDS))("%s", (kind, options) => {
  for (const [name, read] of Object.entries(READS)) {
    test(`${name} on a link that is down sees another process's invalidation`, function*() {
      for (const isCutFirst of [true, false]) {
        const server = yield* memcached()
        const wire = yield* proxy(server, { record: false })
        const { holding, on, source } = sourced({ ...options, lockFor: "10 minutes" })
        const cache = yield* on(MemcachedAscii.make({ servers: wire.address }))
        const client = yield* MemcachedAscii.make({ servers: server.address })
        const other = yield* on(Effect.succeed(client))
        const cut = Effect.sync(() => (wire.server.close(), wire.reset()))
        if (isCutFirst) yield* cut
        const finish = yield* holding(read(cache, "k"))
        if (!isCutFirst) yield* cut
        source.value = "new"
        yield* kind === "tags"
          ? Effect.provideService(MemcachedCache.invalidateTags(["t"]), Memcached, client)
          : other.invalidate("k")
        const later = yield* Effect.tap(Effect.fork(together(20, () => read(cache, "k"))), Effect.sleep(200))
        expect([yield* finish, new Set(yield* promptly(Fiber.join(later)))]).toEqual(["old", new Set(["new"])])
      }
    })
  }

  test("100 getManys of 40 keys, each a moment after the last, take two lookups for each key", function*() {
    const { holding, on, source } = sourced({ ...options, concurrency: 40, lockFor: "10 minutes" })
    const cache = yield* on(down)
    const keys = range(40).map(String)
    const finish = yield* holding(cache.getMany(keys))
    const later = yield* Effect.forEach(range(99), () => Effect.tap(Effect.fork(cache.getMany(keys)), Effect.sleep(1)))
    yield* Effect.sleep(500)
    expect(source.lookups).toBe(40)
    yield* promptly(Effect.andThen(finish, Effect.forEach(later, Fiber.join)))
    expect(source.lookups).toBe(80)
  })

  test("with one of three servers down, no key has two lookups running", function*() {
    const servers = yield* several(3)
    const [running, overlaps] = [new Set(), []]
    const { on } = counting((_, key) =>
      Effect.suspend(() => {
        if (running.has(key)) overlaps.push(key)
        running.add(key)
        return Effect.delay(Effect.sync(() => (running.delete(key), key)), 100)
      }), options)
    for (const server of servers) {
      const cache = yield* on(MemcachedAscii.make({ servers: addresses(servers), timeout: "10 seconds" }))
      yield* server.kill
      yield* together(300, (i) => Effect.delay(cache.get(`${server.port} ${i % 20}`), i))
      yield* server.start
    }
    expect(overlaps).toEqual([])
  })
})

test("the queued lookup outlives the callers that go, and the running one's failure is not its own", function*() {
  const { lookups, on } = counting((n) => Effect.delay(n === 1 ? Effect.fail("down") : Effect.succeed(`v${n}`), 300))
  const cache = yield* on(down)
  const [first, impatient, patient] = yield* Effect.forEach(range(3), () => started(cache.get("k")))
  expect(yield* Effect.flip(Fiber.join(first))).toBe("down")
  yield* Effect.delay(Fiber.interrupt(impatient), 20)
  expect([yield* Fiber.join(patient), lookups.count]).toEqual(["v2", 2])
})

test("a lookup that hangs holds the queued one up for lockFor, and a refresh not at all", function*() {
  for (const [method, lockFor] of [["get", "200 millis"], ["refresh", "10 minutes"]]) {
    const cache = yield* counting((n) => n === 1 ? Effect.never : Effect.succeed(`v${n}`), { lockFor }).on(down)
    yield* started(cache.get("k"))
    expect(yield* promptly(cache[method]("k"))).toBe("v2")
  }
})

test("lookups that get their own key, or each other's, do not queue up behind themselves", function*() {
  const Depth = Context.GenericTag("depth")
  const partner = { a: "b", b: "a", self: "self" }
  const lookup = (_, key) =>
    Effect.flatMap(
      Effect.serviceOption(Depth),
      (depth) =>
        Option.isSome(depth)
          ? Effect.succeed(key)
          : Effect.delay(Effect.provideService(cache.get(partner[key]), Depth, 1), 50)
    )
  const cache = yield* counting(lookup, { lockFor: "10 minutes" }).on(down)
  yield* promptly(together(3, (i) => cache.get(["a", "b", "self"][i])))
})

test("once the server is back, a get waits for no lookup from the outage", function*() {
  let isDown = true
  const { on } = counting((n) => n === 1 ? Effect.never : Effect.succeed(`v${n}`), { lockFor: "10 minutes" })
  const cache = yield* on(MemcachedMemory.make({ isDown: () => isDown }))
  yield* started(cache.get("k"))
  isDown = false
  expect(yield* promptly(cache.get("k"))).toBe("v2")
})

test("under an interceptor, callers share a lookup after a failed invalidation too", function*() {
  for (const invalidate of [(cache) => cache.invalidate("k"), () => MemcachedCache.invalidateTags(["t"])]) {
    const { holding, make, source } = sourced(KINDS.tags)
    yield* Effect.gen(function*() {
      const cache = yield* make()
      yield* Effect.flip(invalidate(cache))
      const finish = yield* holding(cache.get("k"))
      const later = yield* Effect.fork(together(100, () => cache.get("k")))
      yield* Effect.all([Effect.sleep(300), finish, Fiber.join(later)])
    }).pipe(
      Effect.provide(Memcached.intercept((command, next) => next(command))),
      Effect.provide(MemcachedMemory.layer({ isDown: () => true }))
    )
    expect(source.lookups).toBe(2)
  }
})
