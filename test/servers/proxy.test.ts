// The keyed operations through memcached's own proxy.
import { Codec, Memcached, MemcachedCache } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Either, Option } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { about, secondsOf } from "../support/lifetimes.js"
import { seeded } from "../support/random.js"
import { builtInProxy, several } from "../support/servers.js"
import { fails, range, test } from "../support/test.js"

const { none, some } = Option
const keys = range(300).map((i) => `k${i}`)

describe.each(tcpLayers.filter(({ name }) => name !== "binary"))("$name", ({ make }) => {
  const start = Effect.gen(function*() {
    const servers = yield* several(3)
    const { address } = yield* builtInProxy(servers)
    return { servers, connect: make({ servers: address, timeout: "5 seconds" }) }
  })

  /** A proxy whose first backend has died. `dead` lists the keys that were on that backend, and `live` the rest. */
  const halfDead = Effect.gen(function*() {
    const { connect, servers } = yield* start
    yield* (yield* connect).setMany(keys.map((key) => [key, key]))
    const lost = yield* servers[0].raw(`get ${keys.join(" ")}\r\n`)
    yield* servers[0].kill
    const dead = keys.filter((key) => lost.includes(`VALUE ${key} `))
    return { connect, dead, live: keys.filter((key) => !dead.includes(key)) }
  })

  test("every keyed operation works, with any valid key", function*() {
    const client = yield* (yield* start).connect
    for (const key of ["k", "noreply", "noreply@shop", "clé", "q", "k".repeat(250)]) {
      yield* fails("NotStored", client.prepend(key, "redis"))
      yield* client.add(key, "old", { flags: 0xffffffff, ttl: "180 days" })
      yield* client.replace(key, "memcached")
      yield* client.prepend(key, "redis", { noreply: true })
      yield* client.append(key, "!")
      expect(yield* client.modify(key, (old) => Option.getOrThrow(old).toUpperCase())).toBe("REDISMEMCACHED!")
      expect([...yield* client.getMany(["none", key, "other"])]).toEqual([[key, "REDISMEMCACHED!"]])
      yield* fails("Exists", client.cas(key, "v", 0n))
      expect([(yield* client.getAndTouch(key, {}))._tag, yield* client.touch(key, { ttl: "0 seconds" })]).toEqual([
        "Some",
        true
      ])
      expect([yield* client.get(key), yield* client.delete(key)]).toEqual([none(), false])
      expect([
        yield* client.increment(key, 1, { initial: 5 }),
        yield* client.decrement(key, 2),
        yield* client.delete(key)
      ]).toEqual([5n, 3n, true])
    }
  })

  test("timeToLive works, with any valid key", function*() {
    const client = yield* (yield* start).connect
    for (const key of ["k", "noreply", "noreply@shop", "clé", "q", "k".repeat(250)]) {
      const left = Effect.map(client.timeToLive(key), secondsOf)
      expect(yield* left).toBeUndefined()
      yield* client.set(key, "v")
      expect(yield* left).toBe(Infinity)
      yield* client.touch(key, { ttl: "1 hour" })
      expect(yield* left).toEqual(about(3600))
    }
  })

  test("with a dead backend, timeToLive fails only for its keys", function*() {
    const { connect, dead, live } = yield* halfDead
    const client = yield* connect
    yield* fails("ServerError", client.timeToLive(dead[0]))
    expect(secondsOf(yield* client.timeToLive(live[0]))).toBe(Infinity)
  })

  test("with a dead backend a stored item is a hit or an error, and soon only the dead keys fail", function*() {
    const { connect, dead, live } = yield* halfDead
    const { below, pick } = seeded(1)
    for (const _ of range(20)) {
      const client = yield* connect
      for (const settled of [false, true]) {
        const asked = range(3 + below(300)).map((i) => i === 1 || below(5) === 0 ? pick(dead) : pick(live))
        const outcomes = yield* client.batch(asked.map((key, i) => ({ _tag: i < 2 || below(4) ? "Get" : "Gets", key })))
        const tags = outcomes.map((outcome) => Either.merge(outcome)._tag)
        expect(tags).not.toContain("None")
        if (settled) expect(tags).toEqual(asked.map((key) => dead.includes(key) ? "ServerError" : "Some"))
      }
      expect([...(yield* client.getMany(keys, { partial: true })).keys()]).toEqual(live)
    }
  })

  test("a write after a noreply write to a dead backend has its own result, or says that it is unknown", function*() {
    const { connect, dead, live } = yield* halfDead
    const client = yield* connect
    yield* client.set(live[0], "connect")
    const outcomes = []
    for (const key of live.slice(0, 50)) {
      yield* client.set(dead[0], "v", { noreply: true })
      outcomes.push(Either.merge(yield* Effect.either(client.set(key, "new"))))
    }
    const [first, ...later] = outcomes
    expect(first?.message ?? "unknown").toContain("unknown")
    expect(later).toEqual(later.map(() => undefined))
    expect(yield* client.get(live[49])).toEqual(some("new"))
  })

  test("a cache answers for every key with a dead backend", function*() {
    const { connect } = yield* halfDead
    const making = MemcachedCache.make({ name: "c", codec: Codec.string, ttl: "1 hour", lookup: Effect.succeed })
    const cache = yield* Effect.provideServiceEffect(making, Memcached, connect)
    for (const _ of range(3)) expect([...(yield* cache.getMany(keys)).values()]).toEqual(keys)
  })
})
