// A write that fails leaves no old value behind, once the server is back.
import { InvalidArgument, Memcached, MemcachedAscii, MemcachedMemory, TimedOut } from "effect-memcached"
import { describe, expect } from "vitest"
import { counting } from "../support/caches.js"
import { Context, Effect, Exit, Scope } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { proxy } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { eventually, logged, range, slow, test, together } from "../support/test.js"

/**
 * A cache whose connection is cut while `during` runs, and `other`, which stays connected. The server keeps its items.
 */
const cutOff = (make = MemcachedAscii.make, wrap = (making) => making) =>
  Effect.gen(function*() {
    const server = yield* memcached()
    const wire = yield* proxy(server, { record: false })
    const source = { value: "old" }
    const { lookups, make: making, on } = counting(() => Effect.sync(() => source.value), { ttl: "1 hour" })
    const scope = yield* Effect.acquireRelease(Scope.make(), (scope) => Scope.close(scope, Exit.void))
    const client = yield* Scope.extend(make({ servers: wire.address, timeout: "500 millis" }), scope)
    const during = (effect) =>
      Effect.gen(function*() {
        source.value = "new"
        wire.faults.silent = true
        const result = yield* effect
        wire.faults.silent = false
        wire.reset()
        return result
      })
    const cache = yield* Effect.provideService(wrap(making), Memcached, client)
    return { cache, client, during, lookups, scope, server, other: yield* on(make({ servers: server.address })) }
  })

const allNew = (cache, keys) =>
  eventually(Effect.filterOrFail(cache.getMany(keys), (values) => ![...values.values()].includes("old")), 20_000)

describe.each(tcpLayers)("$name", ({ make }) => {
  test("1,000 writes fail, and other processes soon see none of the old values", function*() {
    const { cache, during, other } = yield* cutOff(make)
    const keys = range(1000).map(String)
    yield* other.getMany([...keys, "kept"])
    const write = (i: number) => Effect.flip(i % 2 ? cache.invalidate(keys[i]) : cache.set(keys[i], "new"))
    for (const { _tag } of yield* during(together(1000, write))) expect(["TimedOut", "ConnectionError"]).toContain(_tag)
    yield* allNew(other, keys)
    expect(yield* other.get("kept")).toBe("old")
  })
})

test("the cache itself never sees the old value, and a later write stays", function*() {
  const { cache, client, during, other } = yield* cutOff()
  yield* other.getMany(["a", "b", "c"])
  yield* during(together(3, (i) => Effect.flip(cache.invalidate("abc"[i]))))
  yield* eventually(client.version(), 20_000)
  yield* cache.set("c", "set")
  expect([yield* cache.get("a"), (yield* cache.getMany(["b"])).get("b")]).toEqual(["new", "new"])
  expect(yield* Effect.delay(other.get("c"), 500)).toBe("set")
})

test("a write whose caller is interrupted is retried too", function*() {
  const { cache, during, other } = yield* cutOff()
  yield* other.getMany(["a", "b"])
  yield* during(
    Effect.timeoutOption(Effect.all([cache.invalidate("a"), cache.set("b", "new")], { concurrency: 2 }), 50)
  )
  yield* allNew(other, ["a", "b"])
})

test("under an interceptor, each entry is removed with its own caller's services", function*() {
  const Tenant = Context.GenericTag("tenant")
  const prefixing = Memcached.intercept((command, next) =>
    Effect.flatMap(Effect.serviceOption(Tenant), ({ value }) => next({ ...command, key: value + command.key }))
  )
  const { cache, client, during } = yield* cutOff(undefined, Effect.provide(prefixing))
  const each = (tenants: string, call) =>
    together(tenants.length, (i) => Effect.provideService(call, Tenant, tenants[i]))
  yield* each("abc", cache.get("k"))
  // The second tenant is interrupted while the first one's invalidation is still pending.
  yield* during(Effect.forEach("ab", (tenant) => each(tenant, Effect.timeoutOption(cache.invalidate("k"), 50))))
  const left = client.getsMany([..."abc"].map((tenant) => `${tenant}cache:4:test:k`))
  expect([...(yield* eventually(Effect.filterOrFail(left, ({ size }) => size < 2), 20_000)).keys()]).toEqual([
    "ccache:4:test:k"
  ])
})

test("tenants share no lookup when their reads reach no server", function*() {
  const Tenant = Context.GenericTag("tenant")
  const down = new TimedOut({ server: "a", sent: false })
  const breaker = Effect.provide(Memcached.intercept(() => Effect.fail(down)))
  const making = breaker(counting(() => Effect.delay(Tenant, 50)).make)
  const cache = yield* Effect.provideServiceEffect(making, Memcached, MemcachedMemory.make())
  const both = together(2, (i) => Effect.provideService(cache.get("k"), Tenant, "ab"[i]))
  expect([yield* both, yield* Effect.flip(cache.invalidate("k")), yield* both]).toEqual([["a", "b"], down, ["a", "b"]])
})

test("a delete that is refused for good is not retried", function*() {
  const refusal = new InvalidArgument({ argument: "command", reason: "no deletes" })
  const refusing = Memcached.intercept((command, next) =>
    command._tag === "Delete" ? Effect.fail(refusal) : next(command)
  )
  const { cache } = yield* cutOff(undefined, Effect.provide(refusing))
  yield* Effect.andThen(Effect.flip(cache.invalidate("k")), cache.set("k", "set"))
  expect(yield* cache.get("k")).toBe("set")
})

slow(test)("the retry queue holds 10,000 keys, each once, and says when it is full", function*() {
  const { cache, during } = yield* cutOff()
  const invalidate = (count: number, key) => logged(together(count, (i) => Effect.flip(cache.invalidate(key(i)))))
  const logs = yield* during(Effect.all([
    invalidate(11_000, () => "0"),
    invalidate(10_000, String),
    invalidate(100, (i) => `more${i}`)
  ]))
  expect(logs.map(({ lines }) => lines.filter((line) => line.includes("Cache")))).toEqual([
    [],
    [],
    [expect.stringMatching(/^WARN.*over 10000 failed writes/)]
  ])
})

test("the retries end with the layer", function*() {
  const tags = []
  const counted = Memcached.intercept((command, next) => (tags.push(command._tag), next(command)))
  const { cache, during, scope } = yield* cutOff(undefined, Effect.provide(counted))
  yield* during(Effect.andThen(Effect.flip(cache.invalidate("k")), Scope.close(scope, Exit.void)))
  const before = tags.length
  yield* Effect.sleep(500)
  expect(tags).toHaveLength(before)
})
