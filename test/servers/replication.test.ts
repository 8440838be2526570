// Replication through memcached's proxy with examples/twoCopies.lua, while its pools die.
import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { describe, expect } from "vitest"
import { counting } from "../support/caches.js"
import { Effect, Fiber, Option } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { addresses, memcached, several } from "../support/servers.js"
import { range, test, together, until } from "../support/test.js"

const replicated = Effect.gen(function*() {
  const pools = [yield* several(2), yield* several(2)]
  const env = { POOL_A: addresses(pools[0]).join(), POOL_B: addresses(pools[1]).join() }
  const { address } = yield* memcached({ env, args: ["-o", "proxy_config=examples/twoCopies.lua"] })
  // Offsets the second pool's cas tokens, so that the pools' tokens do not agree by chance.
  for (const server of pools[1]) yield* server.raw("set offset 0 0 0\r\n\r\n".repeat(5000))
  return { address, kill: (pool: number) => Effect.forEach(pools[pool], ({ kill }) => kill) }
})

describe.each(tcpLayers.filter(({ name }) => name !== "binary"))("$name", ({ make }) => {
  const connect = (servers: string) => make({ servers, timeout: "5 seconds" })

  for (const pool of [0, 1]) {
    test(`when pool ${"AB"[pool]} is killed under steady traffic, no read is a miss or a wrong value`, function*() {
      const { address, kill } = yield* replicated
      const [writer, reader] = [yield* connect(address), yield* connect(address)]
      const resting = range(500).map((i) => [`rest${i}`, `${i}`])
      yield* writer.setMany(resting)
      let rounds = 0
      const traffic = yield* Effect.fork(together(50, (i) =>
        Effect.forEach(range(200), (n) =>
          Effect.gen(function*() {
            yield* writer.set(`k${i}`, `${n}`)
            const [key, value] = resting[rounds++ % 500]
            expect([...(yield* reader.getMany([`k${i}`, key])).values()]).toEqual([`${n}`, value])
          }))))
      yield* until(() => rounds > 2000)
      yield* kill(pool)
      expect(rounds).toBeLessThan(9000)
      yield* Fiber.join(traffic)
    })
  }

  test("cas and counters are exact; counters survive pool A, and what cas wrote is then a miss", function*() {
    const { address, kill } = yield* replicated
    const clients = yield* together(4, () => connect(address))
    const count = (key: string) =>
      together(200, (i) => clients[i % 4].modify(key, (old) => `${Number(Option.getOrThrow(old)) + 1}`))
    yield* clients[0].setMany({ cas: "0", counter: "0" })
    yield* count("cas")
    yield* together(200, (i) => clients[i % 4].increment("counter"))
    expect([...(yield* clients[0].getMany(["cas", "counter"])).values()]).toEqual(["200", "200"])
    yield* kill(0)
    expect([...yield* clients[0].getMany(["cas", "counter"])]).toEqual([["counter", "200"]])
    yield* clients[0].set("cas", "0")
    expect(Math.max(...(yield* count("cas")).map(Number))).toBe(200)
  })

  test("a cache looks a key up once, once more after pool A is lost, and brings no invalidated value back", function*() {
    const { address, kill } = yield* replicated
    const { lookups, on } = counting((n) => Effect.delay(Effect.succeed(`v${n}`), 50))
    const caches = yield* together(4, () => on(connect(address)))
    const read = Effect.map(
      together(100, (i) => caches[i % 4].get("k")),
      (values) => [...new Set(values), lookups.count]
    )
    expect(yield* read).toEqual(["v1", 1])
    yield* caches[0].invalidate("k")
    expect(yield* read).toEqual(["v2", 2])
    yield* caches[0].set("set", "kept")
    yield* kill(0)
    expect([yield* caches[1].get("set"), yield* read, yield* read]).toEqual(["kept", ["v3", 3], ["v3", 3]])
  })
})

test("the example runs through the loss of a pool", function*() {
  const { address, kill } = yield* replicated
  const running = promisify(execFile)(process.execPath, ["--import", "tsx", "examples/replicated.ts"], {
    env: { MEMCACHED_SERVERS: address },
    timeout: 50_000
  })
  let started = false
  running.child.stdout.once("data", () => started = true)
  yield* until(() => started, 40_000)
  yield* kill(0)
  expect((yield* Effect.promise(() => running)).stdout.match(/100 of 100/g)).toHaveLength(30)
})
