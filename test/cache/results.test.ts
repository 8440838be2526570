// What a caller gets from a miss, and that it cannot affect what other callers get.
import { Codec, Memcached, MemcachedAscii, MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { counting, onOneServer } from "../support/caches.js"
import { Cause, Context, Effect, Schema } from "../support/effect.js"
import { script } from "../support/script.js"
import { memcached } from "../support/servers.js"
import { fails, logged, onEveryLayer, range, test, together } from "../support/test.js"

const User = Schema.Struct({ id: Schema.Number, roles: Schema.Array(Schema.String) })
const row = () => ({ id: 1, roles: ["user"], passwordHash: "secret" })
const USER = { id: 1, roles: ["user"] }

onEveryLayer((test) => {
  test("a miss gives what a hit gives, however it is looked up", function*() {
    const ways = [
      {},
      { local: { capacity: 10, ttl: "1 hour" } },
      { lookupMany: (keys) => Effect.succeed(keys.map((key) => [key, row()])) },
      { isolated: Effect.succeed(true) },
      { ttl: () => "never" },
      { codec: Codec.compressed(Codec.json(User), { threshold: 1 }) }
    ]
    for (const [name, way] of ways.entries()) {
      const cache = yield* counting(() => Effect.sync(row), { name: `${name}`, codec: Codec.json(User), ...way }).make
      for (const _ of ["miss", "hit"]) {
        const values = [yield* cache.get("a"), ...(yield* cache.getMany(["b", "c"])).values(), yield* cache.get(7)]
        expect(values, `${name}`).toStrictEqual([USER, USER, USER, USER])
      }
    }
  })

  test("callers that share a miss each get a value of their own", function*() {
    const kinds = [
      [Codec.json(User), row, (user) => user.roles.push("admin")],
      [Codec.bytes, () => Uint8Array.of(1, 2), (bytes) => bytes.fill(9)]
    ]
    for (const [index, [codec, value, change]] of kinds.entries()) {
      const { lookups, make } = counting(() => Effect.delay(Effect.sync(value), 100), { name: `${index}`, codec })
      const cache = yield* make
      const look = Effect.map(cache.get("k"), (own) => [JSON.stringify(own), change(own)][0])
      const seen = [...yield* together(30, () => look), yield* look]
      expect([new Set(seen).size, lookups.count]).toEqual([1, 1])
    }
  })

  test("a cache with another schema leaves a fresh value alone, while it looks up and when it fails", function*() {
    const { lookups, make } = counting()
    const cache = yield* make
    yield* cache.get("k")
    let meanwhile
    const lookup = () =>
      Effect.andThen(Effect.map(cache.get("k"), (value) => meanwhile = value), Effect.fail({ _tag: "Down" }))
    const other = yield* counting(lookup, { codec: Codec.json(User), lockFor: "1 second" }).make
    for (const _ of range(3)) yield* fails("Down", other.get("k"))
    expect([meanwhile, yield* cache.get("k"), lookups.count]).toEqual(["v1", "v1", 1])
  })
})

test("with the server down, a miss still gives what a hit gives", function*() {
  const server = yield* memcached()
  const { on } = counting(() => Effect.sync(row), { codec: Codec.json(User) })
  const cache = yield* on(MemcachedAscii.make({ servers: server.address }))
  yield* server.kill
  expect(yield* cache.get("k")).toStrictEqual(USER)
})

test("whatever a hand-written codec does wrong, the lookup answers, and a warning says why", function*() {
  const bug = () => {
    throw new Error("a bug")
  }
  const mistakes = [bug, () => Effect.sync(bug), () => "no effect"]
  const { decode, encode } = Codec.string
  const codecs = [
    ...mistakes.flatMap((wrong) => [{ encode, decode: wrong }, { encode: wrong, decode }]),
    { encode: () => Effect.succeed({ value: 1, flags: -1 }), decode }
  ]
  for (const codec of codecs) {
    const cache = yield* counting(undefined, { codec }).on(MemcachedMemory.make())
    const { lines, value } = yield* logged(Effect.all([cache.get("k"), cache.get("k")]))
    expect([value, lines[0]]).toEqual([["v1", "v2"], expect.stringMatching(/^WARN/)])
  }
})

test("a lookup that gives no Effect is named as the mistake", function*() {
  for (const wrong of [async () => "v", () => Promise.reject(new Error("unhandled")), () => "v", () => {}]) {
    const cache = yield* counting(undefined, { lookup: wrong, lookupMany: wrong }).on(MemcachedMemory.make())
    for (const [option, call] of [["lookup", cache.get("a")], ["lookupMany", cache.getMany(["b"])]]) {
      const { cause } = yield* Effect.exit(call)
      expect(Cause.squash(cause).message).toMatch(`${option}: it must return an Effect`)
    }
  }
})

test("and leaves neither a lease nor a timer behind", function*() {
  const start = yield* script(`
    const runtime = ManagedRuntime.make(MemcachedAscii.layer({ servers: process.argv[2] }))
    const options = { name: "c", codec: Codec.string, ttl: "1 hour", lockFor: "10 minutes", lookup: async () => "v" }
    const cache = await runtime.runPromise(MemcachedCache.make(options))
    console.log(">", (await runtime.runPromiseExit(cache.get("k")))._tag)`)
  const server = yield* memcached()
  const { exitCode, lines } = yield* start(server.address)
  expect([yield* Effect.timeout(exitCode, "20 seconds"), lines]).toEqual([0, ["Failure"]])
  expect(yield* server.raw("get cache:1:c:k\r\n")).toContain("\r\n\x01\x00\x02")
})

test("tenants that an interceptor keeps apart share lookups only among themselves", function*() {
  const Tenant = Context.GenericTag("tenant")
  const prefixing = Memcached.intercept((command, next) =>
    Effect.flatMap(Effect.serviceOption(Tenant), ({ value: tenant }) => {
      const { key, keys } = command
      if (keys === undefined) return next({ ...command, key: tenant + key })
      const found = next({ ...command, keys: keys.map((key) => tenant + key) })
      return Effect.map(found, (items) => new Map([...items].map(([key, item]) => [key.slice(1), item])))
    })
  )
  const { lookups, make } = counting(() => Effect.delay(Tenant, 200))
  const [cache] = yield* onOneServer(
    1,
    (client) => Effect.provideServiceEffect(Effect.provide(make, prefixing), Memcached, client)
  )
  const ask = (i: number) => i % 3 ? cache.get("k") : Effect.map(cache.getMany(["k"]), (map) => map.get("k"))
  for (const _ of ["miss", "hit"]) {
    expect(yield* together(100, (i) => Effect.provideService(ask(i), Tenant, "ab"[i % 2]))).toEqual(
      range(100).map((i) => "ab"[i % 2])
    )
  }
  expect(lookups.count).toBe(2)
})
