import { Command, MemcachedAscii } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Either, MAJOR, Option, Scheduler } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { proxied } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { memcached } from "../support/servers.js"
import { range, slow, test, together, until } from "../support/test.js"

const QUIET_SET = {
  ascii: /^set k 0 0 1 noreply\r\nv\r\nget effect-memcached:ping\r\n$/,
  binary: /^\x80\x11/,
  meta: /^ms k 1 q\r\n/
}

describe.each(tcpLayers)("$name", ({ make, name }) => {
  test("concurrent commands share few writes, and a batch or a getMany takes one", function*() {
    const { client, wire } = yield* proxied(make)
    yield* together(1000, (i) => client.set(`k${i}`, `${i}`))
    expect(wire.requests.splice(0).length).toBeLessThan(50)
    const keys = range(300).map((i) => `k${i}`)
    expect((yield* client.getMany(keys)).size).toBe(300)
    yield* client.batch(keys.map((key) => Command.Delete.make({ key })))
    expect(wire.requests).toHaveLength(2)
    expect(wire.counts.accepted).toBe(1)
  })

  test("noreply is the protocol's quiet form, and waits for no answer", function*() {
    const { client, wire } = yield* proxied(make, { timeout: "300 millis" })
    wire.faults.silent = true
    yield* client.set("k", "v", { noreply: true })
    // In ASCII, the ping that confirms the write follows a tick later.
    yield* until(() => name === "ascii" ? wire.sent().includes("ping") : wire.requests.length > 0)
    expect(wire.sent()).toMatch(QUIET_SET[name])
  })

  test("in a pool a key keeps its order, and a flush overtakes nothing", function*() {
    const { client, wire } = yield* proxied(make, { pool: { size: 4 } })
    yield* together(40, (i) =>
      Effect.gen(function*() {
        yield* client.set(`k${i}`, "", { noreply: true })
        for (const n of range(20)) yield* client.append(`k${i}`, `${n},`, { noreply: true })
        expect(yield* client.get(`k${i}`)).toEqual(Option.some(`${range(20).join()},`))
      }))
    expect(wire.counts.accepted).toBe(4)
    const keys = range(40).map((i) => `k${i}`)
    yield* client.setMany(keys.map((key) => [key, "v".repeat(100_000)]), { noreply: true })
    yield* client.flush()
    expect((yield* client.getMany(keys)).size).toBe(0)
  })

  test("an idle connection closes, and opens again when needed", function*() {
    const { client, wire } = yield* proxied(make, { pool: { idleTimeout: "50 millis" } })
    yield* client.set("k", "v")
    yield* until(() => wire.sockets.size === 0)
    expect(yield* client.get("k")).toEqual(Option.some("v"))
  })

  slow(test)("takes 100,000 keys in one call, and 10 MB values", function*() {
    const server = yield* memcached({ args: ["-I", "12m", "-m", "256"] })
    const client = yield* make({ servers: server.address, maxItemSize: 12 * 2 ** 20, timeout: "10 seconds" })
    const keys = range(100_000).map((i) => `key:${i}`)
    yield* client.setMany(keys.map((key) => [key, key]))
    const found = yield* client.getMany(keys)
    expect(keys.filter((key) => found.get(key) !== key)).toEqual([])
    const large = range(1_250_000).map((i) => i.toString(16).padStart(8)).join("")
    yield* client.set("large", large)
    expect(Option.getOrThrow(yield* client.get("large")) === large).toBe(true)
  })
})

test("merged reads keep their place among writes, and each has its own result", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make)
  const get = (key: string) => Command.Get.make({ key })
  const set = Command.Set.make({ key: "a", value: "1" })
  const results = yield* client.batch([get("a"), get("b"), set, get("b"), get("a"), get("a")])
  expect(wire.sent()).toBe("get a b\r\nset a 0 0 1\r\n1\r\nget b a a\r\n")
  const [none, one] = [Option.none(), Option.some("1")]
  expect(results.map(Either.getOrThrow)).toEqual([none, none, undefined, none, one, one])
})

test("each fiber gets its own reply, wherever the scheduler pauses it", function*() {
  const client = yield* MemcachedAscii.make({ servers: (yield* memcached()).address })
  const keys = range(500).map((i) => `k${i}`)
  yield* client.setMany(keys.map((key) => [key, key]))
  const random = seeded(1)
  const pauses = () => random.below(20) === 0
  const yieldingOften = MAJOR === 3
    ? Effect.withScheduler(Scheduler.make(queueMicrotask, () => pauses() ? 0 : false))
    : Effect.provideService(Scheduler.Scheduler, Object.assign(new Scheduler.MixedScheduler(), { shouldYield: pauses }))
  const readThrice = (key: string) => yieldingOften(Effect.replicateEffect(client.get(key), 3))
  const found = yield* together(500, (i) => readThrice(keys[i]))
  expect(found).toEqual(keys.map((key) => Array(3).fill(Option.some(key))))
})

test("mergeReads turns merging off", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make, { mergeReads: false })
  yield* client.getMany(["a", "b"])
  expect(wire.sent()).toBe("get a\r\nget b\r\n")
})
