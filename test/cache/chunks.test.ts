// Values larger than one item, which `maxValueSize` stores as chunks and a manifest.
import { Codec, Memcached, MemcachedAscii, MemcachedCache, MemcachedMemory } from "effect-memcached"
import { describe, expect } from "vitest"
import { onOneServer, promptly, sourced } from "../support/caches.js"
import { Deferred, Effect, Fiber, onTestClock, Option, Schema, TestClock } from "../support/effect.js"
import { proxied } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { addresses, memcached, several } from "../support/servers.js"
import { eventually, fails, logged, onEveryLayer, range, slow, test, together } from "../support/test.js"

const [MB, ENTRY_KEY] = [2 ** 20, "cache:4:test:k"]

/** Text that never repeats, with two-byte characters that straddle chunk boundaries. */
const textOf = (size: number, mark = "é") => range(size / 10).map((i) => `${i}`.padStart(7) + mark).join(" ")

const isSame = (value, expected) => expect(value === expected, "the value has changed").toBe(true)

const chunkKey = (client, index: number) =>
  Effect.map(
    Effect.flatten(client.getBytes(ENTRY_KEY)),
    (entry) => `cache:piece:${Buffer.from(entry.subarray(-20, -8)).toString("hex")}:${index}`
  )

onEveryLayer((test, { udp }) => {
  const size = udp ? 30_000 : 3_000_000
  const [first, second] = [textOf(size), textOf(size, "ü")]

  test("a value of several items is looked up once, and read whole", function*({ another }) {
    const { make, on, source } = sourced({ maxValueSize: size })
    const caches = [yield* make(), yield* on(another)]
    source.value = first
    for (const value of yield* together(6, (i) => caches[i % 2].get("k"))) isSame(value, first)
    isSame((yield* caches[1].getMany(["k"])).get("k"), first)
    yield* caches[0].set("k", second)
    isSame(Option.getOrThrow(yield* caches[1].getOption("k")), second)
    expect(source.lookups).toBe(1)
    isSame(yield* Effect.andThen(caches[1].invalidate("k"), caches[0].get("k")), first)
  })

  test("a chunk that is gone, or has another length, is a miss", function*() {
    const { make, source } = sourced({ maxValueSize: size })
    const cache = yield* make()
    for (const spoil of [Memcached.delete, (key, options) => Memcached.append(key, "x", options)]) {
      yield* cache.set("k", first)
      yield* spoil(yield* chunkKey(Memcached, 1), { groupKey: ENTRY_KEY })
      source.value = second
      for (const _ of range(2)) isSame(yield* cache.get("k"), second)
    }
    expect(source.lookups).toBe(2)
  })

  test("a large value is served while it is stale, and while it is refreshed", function*() {
    const { holding, make, source } = sourced({ maxValueSize: size, staleFor: "1 hour" })
    const cache = yield* make()
    yield* onTestClock(Effect.gen(function*() {
      yield* Effect.andThen(cache.set("k", first), TestClock.adjust("61 minutes"))
      for (const [call, old, value] of [["get", first, second], ["refresh", second, first]]) {
        source.value = value
        const finish = yield* holding(cache[call]("k"))
        isSame(yield* cache.get("k"), old)
        isSame(yield* Effect.andThen(finish, cache.get("k")), value)
      }
    }))
  })

  test("a value that is too large names maxValueSize, whether that is too low or not set", function*() {
    for (const maxValueSize of [undefined, size / 2]) {
      const { make, source } = sourced({ maxValueSize })
      const cache = yield* make()
      source.value = first
      for (const text of [(yield* logged(cache.get("k"))).log, (yield* Effect.flip(cache.set("k", first))).message]) {
        expect(text).toContain("maxValueSize")
        expect(text).not.toContain("-I")
      }
    }
  })

  test("past the limit, a value is served but not stored, and a set takes the old one away", function*() {
    const { make, source } = sourced({ maxValueSize: Buffer.byteLength(first) - 1 })
    const cache = yield* make()
    yield* cache.get("k")
    yield* fails(udp ? "WriteFailure" : "ValueTooLarge", cache.set("k", first))
    source.value = first
    const { log, value } = yield* logged(Effect.andThen(cache.get("k"), cache.get("k")))
    isSame(value, first)
    expect([source.lookups, log]).toEqual([3, expect.stringContaining("limit")])
  })
})

onEveryLayer((test) => {
  test("every size around the ends of the chunks comes back, under the longest key", function*() {
    const cache = yield* sourced({ codec: Codec.bytes, maxValueSize: 4000 }).make()
    const key = "k".repeat(300)
    for (const size of [0, ...[637, 674, 1024, 1348].flatMap((end) => range(5).map((i) => end - 2 + i)), 4000]) {
      const value = Uint8Array.from(range(size))
      expect(yield* Effect.andThen(cache.set(key, value), cache.getOption(key))).toEqual(Option.some(value))
    }
  }, { maxItemSize: 1024, keyPrefix: "p".repeat(100) })
})

slow(test)("30 MB go through a compressing codec's flags, with three servers", function*() {
  const client = MemcachedAscii.make({ servers: addresses(yield* several(3)), timeout: "20 seconds" })
  const codec = Codec.compressed(Codec.json(Schema.String), { level: 1 })
  const cache = yield* sourced({ codec, maxValueSize: 32 * MB }).on(client)
  const value = textOf(30 * MB)
  isSame(yield* Effect.andThen(cache.set("k", value), cache.get("k")), value)
})

test("under writes from four processes and real evictions, no reader sees a mix or a part", function*() {
  const server = yield* memcached({ args: ["-m", "4", "-I", "512k"] })
  const { below } = seeded(1)
  const valueOf = (n: number) => `${n}`.padStart(8).repeat(20_000 + n % 5 * 10_000)
  const { on, source } = sourced({ maxValueSize: MB })
  source.value = valueOf(0)
  const client = MemcachedAscii.make({ servers: server.address, maxItemSize: 30_000, timeout: "10 seconds" })
  const caches = yield* together(4, () => on(client))
  const seen = new Set()
  const step = (i: number) =>
    Effect.suspend(() =>
      i < 4 ? Effect.ignore(caches[i].set(`${below(3)}`, valueOf(1 + below(1000)))) : Effect.map(
        caches[i % 4].get(`${below(3)}`),
        (value) => (seen.add(Number(value.slice(0, 8))), isSame(value, valueOf(Number(value.slice(0, 8)))))
      )
    )
  yield* together(12, (i) => Effect.repeatN(step(i), 50))
  expect(seen.size).toBeGreaterThan(10)
  expect(yield* server.raw("stats\r\n")).toMatch(/STAT evictions [1-9]/)
})

test("the manifest is stored only after its chunks, so other processes look nothing up", function*() {
  const { make, source } = sourced({ maxValueSize: 4 * MB })
  const slowChunks = Memcached.intercept((command, next) =>
    command._tag === "Set" ? Effect.delay(next(command), 100) : next(command)
  )
  const caches = yield* onOneServer(
    4,
    (client) => Effect.provideServiceEffect(Effect.provide(make(), slowChunks), Memcached, client)
  )
  source.value = textOf(2 * MB)
  yield* together(4, (i) => caches[i].get("k"))
  expect(source.lookups).toBe(1)
})

test("a chunk that cannot be stored leaves no manifest, and fails a set", function*() {
  const client = yield* MemcachedAscii.make({ servers: (yield* memcached()).address, maxItemSize: 2 * MB })
  const { on, source } = sourced({ maxValueSize: 4 * MB })
  const cache = yield* on(Effect.succeed(client))
  yield* cache.get("k")
  source.value = textOf(3 * MB)
  yield* fails("ServerError", cache.set("k", source.value))
  expect((yield* logged(cache.get("k"))).log).toContain("too large")
  expect((yield* Effect.flatten(client.getBytes(ENTRY_KEY))).length).toBe(23)
})

test("a manifest that is malformed, or over the limit, is refused before a chunk is asked for", function*() {
  const keys = []
  const client = yield* MemcachedMemory.make()
  const recording = Memcached.intercept((command, next) => (keys.push(command.key), next(command)))
  const open = (maxValueSize) =>
    sourced({ maxValueSize }).make().pipe(Effect.provide(recording), Effect.provideService(Memcached, client))
  for (const [maxValueSize, end, reason] of [
    [MB, "ffffffff00100000", "over maxValueSize"],
    [MB, "0010000100100000", "over maxValueSize"],
    [undefined, "0000100000001000", "over maxValueSize"],
    [MB, "0010000000000001", "malformed"],
    [MB, "0010000000000000", "malformed"],
    [MB, "0000000000100000", "malformed"],
    [MB, "00100000", "malformed"]
  ]) {
    yield* client.set(ENTRY_KEY, Buffer.from(`01027ff0000000000000${"00".repeat(16)}${end}`, "hex"), { flags: 512 })
    const { log, value } = yield* logged((yield* open(maxValueSize)).get("k"))
    expect([value, log]).toEqual(["old", expect.stringContaining(reason)])
  }
  expect(new Set(keys)).toEqual(new Set([ENTRY_KEY]))
})

test("maxValueSize is a whole number of bytes", function*() {
  for (const maxValueSize of [0, 1.5, "3 MB", 2 ** 31]) {
    yield* fails("InvalidArgument", sourced({ maxValueSize }).on(MemcachedMemory.make()))
  }
})

test("200 readers who come while a value's chunks are on their way share that read, though the first has gone", function*() {
  const server = yield* memcached()
  const { make, source } = sourced({ codec: Codec.bytes, maxValueSize: 4 * MB })
  const [latch, reads] = [yield* Deferred.make(), []]
  const slowChunks = Memcached.intercept((command, next) =>
    command._tag === "Gets" && command.key.startsWith("cache:piece")
      ? Effect.andThen((reads.push(command.key), Deferred.await(latch)), next(command))
      : next(command)
  )
  const client = yield* MemcachedAscii.make({ servers: server.address, maxItemSize: 100_000, timeout: "10 seconds" })
  const cache = yield* Effect.provideService(Effect.provide(make(), slowChunks), Memcached, client)
  yield* cache.set("k", new Uint8Array(250_000).fill(7))
  const start = Effect.tap(Effect.fork(cache.get("k")), client.version())
  const [first, ...others] = yield* Effect.forEach(range(201), () => start)
  yield* Effect.all([Effect.sleep(50), Fiber.interrupt(first), Deferred.succeed(latch, undefined)])
  const values = yield* Effect.forEach(others, Fiber.join)
  values[0].fill(0)
  expect(values.slice(1).every((value) => value.length === 250_000 && value[0] + value.at(-1) === 14)).toBe(true)
  expect([reads.length, source.lookups]).toEqual([3, 0])
})

describe.each([
  ["plain", {}],
  ["tags", { tags: () => ["t"] }],
  ["a version", { version: 1 }],
  ["an interceptor", {}, Effect.provide(Memcached.intercept((command, next) => next(command)))]
])("with %s", (_, options, wrap = (effect) => effect) => {
  test("the chunks of a value go once it is replaced, 250 times and in every way, and the live ones stay", function*() {
    const server = yield* memcached()
    const client = yield* MemcachedAscii.make({ servers: server.address, maxItemSize: 2048 })
    const { holding, make, source } = sourced({
      ...options,
      maxValueSize: 5000,
      ttl: "0 seconds",
      staleIfError: "1 day"
    })
    const cache = yield* Effect.provideService(wrap(make()), Memcached, client)
    source.value = textOf(5000)
    const items = Effect.map(server.raw("stats\r\n"), (text) => Number(/curr_items (\d+)/.exec(text)[1]))
    const get = cache.get("k")
    const setHook = (hook) => Effect.sync(() => void (source.hook = hook))
    const stale = Effect.all([setHook(Effect.fail("down")), get, setHook(Effect.void)])
    const ways = [
      get,
      cache.getMany(["k"]),
      cache.refresh("k"),
      Effect.andThen(cache.set("k", source.value), stale),
      cache.invalidate("k"),
      Effect.provideService(MemcachedCache.invalidateTags(["t"]), Memcached, client),
      Effect.flatMap(holding(get), (finish) => Effect.andThen(cache.invalidate("k"), finish)),
      cache.set("k", "small"),
      Effect.flip(cache.set("k", 7)),
      stale
    ]
    const before = yield* Effect.andThen(get, items)
    for (const i of range(250)) isSame(yield* Effect.andThen(ways[i % 10], get), source.value)
    // A slow lookup's heartbeat item lingers briefly.
    yield* eventually(
      Effect.flatMap(items, (count) => count === before ? Effect.void : Effect.fail(`${count} items`)),
      8000
    )
  })
})

test("a reader that has the manifest of a replaced value still finds its chunks, and one that hangs holds no later one up", function*() {
  const { make } = sourced({ maxValueSize: 5000 })
  let latch = Effect.void
  const holdingChunks = Memcached.intercept((command, next) =>
    Effect.andThen(
      command._tag === "Gets" && command.key.startsWith("cache:piece") ? latch : Effect.void,
      next(command)
    )
  )
  yield* Effect.gen(function*() {
    const [cache, value] = [yield* make(), textOf(5000)]
    yield* cache.set("k", value)
    latch = Effect.sleep(300)
    const reader = yield* Effect.fork(cache.getOption("k"))
    yield* Effect.delay(cache.set("k", value), 50)
    expect(yield* Fiber.join(reader)).toEqual(Option.some(value))
    latch = Effect.never
    yield* Effect.timeoutOption(cache.get("k"), 50)
    latch = Effect.void
    expect(yield* promptly(cache.get("k"))).toBe(value)
  }).pipe(Effect.provide(holdingChunks), Effect.provide(MemcachedMemory.layer({ maxItemSize: 2048 })))
})

test("a write downloads no value, and whoever has seen the chunks that it replaces removes them", function*() {
  const { client, server, wire } = yield* proxied(MemcachedAscii.make, { maxItemSize: 2048 })
  const { on, source } = sourced({ maxValueSize: 5000 })
  const writer = yield* on(Effect.succeed(client))
  const reader = yield* on(MemcachedAscii.make({ servers: server.address, maxItemSize: 2048 }))
  source.value = textOf(5000)
  const old = yield* Effect.andThen(reader.get("k"), chunkKey(client, 0))
  wire.requests.length = 0
  yield* Effect.all([writer.set("small", "v"), writer.invalidateMany(["small", "k"])])
  expect(wire.sent()).not.toContain("get")
  yield* reader.get("k")
  yield* eventually(Effect.filterOrFail(client.getBytes(old), Option.isNone))
})
