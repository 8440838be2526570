import { Command, Memcached } from "effect-memcached"
import { expect } from "vitest"
import { Effect, Either } from "../support/effect.js"
import { about, secondsOf } from "../support/lifetimes.js"
import { fails, onEveryLayer, range, together } from "../support/test.js"
import { allLayersAndTls } from "../support/tls.js"

const left = (key: string, options?) => Effect.map(Memcached.timeToLive(key, options), secondsOf)

onEveryLayer((test, layer) => {
  test("bad input is refused", function*() {
    yield* fails("InvalidKey", Memcached.timeToLive("bad key"))
    yield* fails("KeyTooLong", Memcached.timeToLive("k".repeat(251)))
    yield* fails("InvalidArgument", Memcached.timeToLive("k", { group: "g" }))
  })

  if (layer.name.includes("binary")) {
    return test("it is unsupported, whether the server is up or down", function*({ server }) {
      const { message } = yield* fails("Unsupported", Memcached.timeToLive("k"))
      expect(message).toMatch(/^TimeToLive .* the binary protocol\. Use MemcachedAscii/)
      yield* server.kill
      yield* Effect.ignore(Memcached.get("k"))
      yield* fails("Unsupported", Memcached.timeToLive("k"))
    }, { timeout: 200 })
  }

  test("it tells a miss, an expiry and none apart, and changes nothing", function*() {
    for (const key of ["k", "noreply", "noreply@shop", "t", "clé", "k".repeat(250)]) {
      expect(yield* left(key)).toBeUndefined()
      yield* Memcached.set(key, "v")
      expect(yield* left(key)).toBe(Infinity)
      for (const seconds of [100, 180 * 86_400]) {
        yield* Memcached.touch(key, { ttl: `${seconds} seconds` })
        const before = yield* Memcached.gets(key)
        expect([yield* left(key), yield* left(key)]).toEqual([about(seconds), about(seconds)])
        expect(yield* Memcached.gets(key)).toEqual(before)
      }
      yield* Memcached.touch(key, { ttl: "0 seconds" })
      expect(yield* left(key)).toBeUndefined()
    }
  })

  test("it is no read, so it does not keep a cold item alive", function*({ connect, server }) {
    if (server !== undefined) {
      yield* Memcached.set("k", "v")
      yield* Effect.replicateEffect(left("k"), 3)
      return expect(yield* server.raw("me k\r\n")).toContain("fetch=no")
    }
    const client = yield* connect({ maxBytes: 3 * 62 })
    yield* client.setMany({ a: "v", b: "v", c: "v" })
    yield* client.timeToLive("a")
    yield* client.set("d", "v")
    expect([...(yield* client.getMany(["a", "b", "c", "d"])).keys()]).toEqual(["b", "c", "d"])
  })

  test("it keeps its place in a batch, on a new connection too", function*() {
    const ask = Command.TimeToLive.make({ key: "k" })
    const results = yield* Memcached.batch([
      ask,
      Command.Set.make({ key: "k", value: "v", ttl: "1 hour", noreply: !layer.udp }),
      ask,
      Command.Touch.make({ key: "k" }),
      ask,
      Command.Delete.make({ key: "k" }),
      ask
    ])
    expect([0, 2, 4, 6].map((i) => secondsOf(Either.getOrThrow(results[i]))))
      .toEqual([undefined, about(3600), Infinity, undefined])
  })

  test("among reads of the same keys, each gets its own answer", function*() {
    for (const i of range(3)) yield* Memcached.set(`k${i}`, `${i}`, { ttl: `${i + 1} hours` })
    const found = yield* together(90, (i) => i % 5 ? Effect.flatten(Memcached.get(`k${i % 3}`)) : left(`k${i % 3}`))
    expect(found).toEqual(range(90).map((i) => i % 5 ? `${i % 3}` : about(3600 * (i % 3 + 1))))
  }, { pool: { size: 2 } })

  test("it follows the prefix and the group key", function*({ connect, server }) {
    const servers = server && [server.address, (yield* layer.start()).address]
    const client = yield* connect({ servers, serverCount: 2, keyPrefix: "p:" })
    const keys = range(40).map((i) => `k${i}`)
    yield* client.setMany(keys.map((key) => [key, "v"]), { groupKey: "g", ttl: "1 hour" })
    const all = (options?) => Effect.forEach(keys, (key) => Effect.map(client.timeToLive(key, options), secondsOf))
    expect(yield* all({ groupKey: "g" })).toEqual(keys.map(() => about(3600)))
    expect(yield* all()).toContain(undefined)
  })
}, allLayersAndTls)
