// Processes on an earlier release, taken from the repository's history, share a cache with some on today's code.
import { Codec, Memcached, MemcachedAscii, MemcachedCache } from "effect-memcached"
import { execSync } from "node:child_process"
import { expect } from "vitest"
import { primaryKeysOf } from "../../src/internal/cache/entry/itemKeys.js"
import { Effect, Fiber } from "../support/effect.js"
import { proxy } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { memcached } from "../support/servers.js"
import { range, test, together } from "../support/test.js"

const ENTRY_KEY = primaryKeysOf("c")("k")
const Today = { Codec, Memcached, MemcachedAscii, MemcachedCache }

const released = (commit: string) => {
  execSync(`mkdir -p .cache/released/${commit} && git archive ${commit} src | tar -x -C .cache/released/${commit}`)
  return import(/* @vite-ignore */ `${process.cwd()}/.cache/released/${commit}/src/index.ts`)
}

/**
 * Each release's commit, its code, and the most lookups that a miss may cost beside it. The first release ignores
 * leases.
 */
const RELEASES = [
  ["3e84129", await released("3e84129"), 3],
  ["c3866d5", await released("c3866d5"), 1],
  ["f457eb4", await released("f457eb4"), 1]
]

const cacheOn = (library, { address: servers }, options) =>
  Effect.provideServiceEffect(
    library.MemcachedCache.make({ name: "c", codec: library.Codec.string, ...options }),
    library.Memcached,
    library.MemcachedAscii.make({ servers, timeout: "10 seconds" })
  )

const ORDERS = [["old"], ["new"], ["old", "1 hour"], ["new", "1 hour"]]

for (const [commit, Old, most, first, staleFor] of RELEASES.flatMap((release) =>
  ORDERS.map((order) => [...release, ...order])
)) {
  test(`beside ${commit}, with the ${first} release first${staleFor ? ", and stale values" : ""}, lookups are few`, function*() {
    const server = yield* memcached()
    // The new release has added latency, so that the old one gets in between its steps.
    const far = yield* proxy(server)
    far.faults.delay = 40
    let lookups = 0
    const lookup = () => Effect.suspend(() => Effect.delay(Effect.succeed(`v${++lookups}`), 300))
    const open = (library, via) => cacheOn(library, via, { ttl: "1 second", staleFor, lookup })
    const [old, fresh] = [
      yield* together(4, () => open(Old, server)),
      yield* together(4, () => open(Today, far))
    ]
    const caches = first === "old" ? [...old, ...fresh] : [...fresh, ...old]
    const client = yield* MemcachedAscii.make({ servers: server.address })
    for (const phase of ["cold", "expired", "dropped meanwhile"]) {
      const before = lookups
      const drops = phase === "dropped meanwhile"
      if (drops) yield* Effect.fork(Effect.delay(client.delete(ENTRY_KEY), 30))
      yield* together(160, (i) => Effect.delay(caches[i % 8].get("k"), (i % 8 < 4 ? 0 : 60) + i))
      expect(range(drops ? 2 * most : most).map((n) => n + 1), phase).toContain(lookups - before)
      expect(new Set(yield* together(8, (i) => caches[i].get("k"))).size, phase).toBe(1)
      // Otherwise the server's own clock would expire the entry at some point in the next phase.
      expect(yield* client.touch(ENTRY_KEY, { ttl: "1 hour" })).toBe(true)
      yield* Effect.sleep(1050)
    }
    for (const [writer, reader] of [[old[0], fresh[0]], [fresh[0], old[0]]]) {
      yield* writer.set("k", "set")
      expect(yield* reader.get("k")).toBe("set")
      yield* writer.invalidate("k")
      const slow = yield* Effect.fork(reader.get("k"))
      yield* Effect.delay(writer.set("k", "wins"), 100)
      yield* Fiber.join(slow)
      expect(yield* reader.get("k")).toBe("wins")
    }
  })
}

test("all releases at once, with writes, failures and timeouts, read no wrong or older value", function*() {
  const server = yield* memcached()
  const { below } = seeded(1)
  const rows = range(4).map(() => ({ version: 0, announced: 0 }))
  const lookup = (key) =>
    Effect.suspend(() =>
      Effect.delay(below(5) ? Effect.succeed(`${key} ${rows[key].version}`) : Effect.fail("down"), below(40))
    )
  const caches = yield* Effect.forEach(
    [Today, Today, ...RELEASES.map(([, library]) => library)],
    (library) => cacheOn(library, server, { ttl: "1 hour", lockFor: "30 millis", lookup })
  )
  const bad = []
  let reads = 0
  const read = Effect.suspend(() => {
    const id = below(4)
    const minVersion = rows[id].announced
    return Effect.map(caches[below(caches.length)].get(`${id}`), (value) => {
      const [owner, version] = value.split(" ").map(Number)
      reads++
      if (owner !== id || version < minVersion) bad.push([id, minVersion, value])
    })
  })
  const write = (id: number) =>
    Effect.suspend(() => {
      const [cache, version] = [caches[below(caches.length)], ++rows[id].version]
      const written = below(3) ? cache.invalidate(`${id}`) : cache.set(`${id}`, `${id} ${version}`)
      return Effect.delay(Effect.map(written, () => rows[id].announced = version), below(60))
    })
  yield* Effect.raceFirst(
    together(4, (id) => Effect.repeatN(write(id), 150)),
    together(
      40,
      () => Effect.forever(Effect.delay(Effect.ignore(Effect.suspend(() => Effect.timeout(read, 1 + below(200)))), 2))
    )
  )
  expect(bad).toEqual([])
  expect(reads).toBeGreaterThan(1000)
})

for (const [commit, Old] of RELEASES) {
  test(`beside ${commit}, a version pushes nothing out, and each sees the other's writes`, function*() {
    const server = yield* memcached()
    const source = { value: "old", lookups: 0 }
    const open = (library, mark: string, options = {}) =>
      cacheOn(library, server, {
        ttl: "1 hour",
        lookup: () => Effect.sync(() => (source.lookups++, `${mark} ${source.value}`)),
        ...options
      })
    const caches = [yield* open(Old, "none"), yield* open(Today, "v2", { version: 2, tags: () => "t" })]
    for (const [first, writer] of [[0, 0], [0, 1], [1, 0], [1, 1]]) {
      const key = `${first} ${writer}`
      const expectReads = (expected) =>
        Effect.gen(function*() {
          source.lookups = 0
          for (const i of range(100)) expect(yield* caches[(first + i) % 2].get(key)).toBe(expected[(first + i) % 2])
          // The old release overwrites the version's generation with its value, once.
          expect(source.lookups).toBeLessThanOrEqual(3)
        })
      source.value = "old"
      yield* expectReads(["none old", "v2 old"])
      source.value = "new"
      yield* caches[writer].invalidate(key)
      yield* expectReads(["none new", "v2 new"])
      source.value = "last"
      yield* caches[writer].set(key, writer === 0 ? "none last" : "v2 last")
      yield* expectReads(["none last", "v2 last"])
    }
  })
}

test("beside c3866d5, a deploy that adds tags or retryAfter costs one lookup more", function*() {
  const server = yield* memcached()
  const source = { value: Effect.succeed("old"), lookups: 0 }
  const options = { ttl: "1 hour", lookup: () => Effect.suspend(() => (source.lookups++, source.value)) }
  const caches = [
    yield* cacheOn(RELEASES[1][1], server, options),
    yield* cacheOn(Today, server, { ...options, tags: () => "t", retryAfter: "1 hour" })
  ]
  const readAll = Effect.map(Effect.forEach(range(100), (i) => caches[i % 2].get("k")), (all) => [...new Set(all)])
  expect([yield* readAll, source.lookups]).toEqual([["old"], 2])
  source.value = Effect.fail("down")
  expect([yield* Effect.flip(caches[1].refresh("k")), yield* readAll, source.lookups]).toEqual(["down", ["old"], 3])
  source.value = Effect.succeed("new")
  expect(yield* Effect.andThen(caches[0].invalidate("k"), readAll)).toEqual(["new"])
})
