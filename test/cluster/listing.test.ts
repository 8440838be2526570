import { MemcachedAscii } from "effect-memcached"
import { execFileSync } from "node:child_process"
import { expect, it } from "vitest"
import { Dump } from "../../src/internal/engine/cluster/dump.js"
import { Effect, Fiber, Stream } from "../support/effect.js"
import { rewritingProxy, throttled } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { block, range, slow, test, until } from "../support/test.js"

const filled = (count: number) =>
  Effect.gen(function*() {
    const server = yield* memcached({ args: ["-m", "256"] })
    yield* server.raw(range(count).map((i) => `set key:${i} 0 0 0 noreply\r\n\r\n`).join(""))
    return { server, client: yield* MemcachedAscii.make({ servers: server.address, timeout: "5 seconds" }) }
  })

/** Another client, in another process, touches keys under every lock of the server while this one is blocked. */
const othersAreServed = (port: number) => {
  const other = `const socket = require("net").connect(${port}, "127.0.0.1")
    socket.end(Array.from({ length: 20000 }, (_, i) => "touch other:" + i + " 0\\r\\n").join("")).resume()`
  execFileSync(process.execPath, ["-e", other], { timeout: 10_000 })
}

slow(test)("200,000 keys are all listed and deleted, and a consumer that stands still holds nobody up", function*() {
  const { client, server } = yield* filled(200_000)
  let seen = 0
  const remove = (infos) =>
    Effect.suspend(() => {
      // Long enough for the socket to fill up, if the server were still writing to it.
      if (seen === 0) {
        block(500)
        othersAreServed(server.port)
      }
      seen += infos.length
      return client.deleteMany([...infos].map(({ key }) => key))
    })
  yield* Stream.runForEach(Stream.grouped(client.keys(), 100), remove)
  expect(seen).toBe(200_000)
  expect(yield* server.raw("stats\r\n")).toContain("curr_items 0\r")
})

test("a consumer may stop early, or be interrupted", function*() {
  const { client } = yield* filled(60_000)
  expect(yield* Stream.runCount(Stream.take(client.keys(), 5))).toBe(5)
  yield* Effect.timeoutOption(Stream.runDrain(client.keys()), 20)
  expect(yield* Stream.runCount(client.keys())).toBe(60_000)
})

it("the keys that wait for their consumer are bounded", () => {
  const faults = []
  const dump = new Dump("", 0, 1_000_000)
  dump.start({ submit() {}, abort: (fault) => faults.push(fault) })
  let count = 0
  while (faults.length === 0 && count < 100_000) {
    dump.receive({ kind: "listed", key: `${count++}`.padEnd(88), expiresAt: 0, size: 1 }, {})
  }
  expect([count, faults[0].reason]).toEqual([10_240, expect.stringContaining("1000000 bytes")])
})

test("a listing waits for the noreply writes before it", function*() {
  const link = yield* throttled(yield* memcached(), 2_000_000)
  const client = yield* MemcachedAscii.make({ servers: link.address, timeout: "10 seconds" })
  yield* client.setMany(range(100).map((i) => [`k${i}`, "v".repeat(10_000)]), { noreply: true })
  expect([...yield* Stream.runCollect(client.keys())]).toHaveLength(100)
})

test("a listing that is interrupted gives its connection up", function*() {
  let asked = false
  const wire = yield* rewritingProxy(yield* memcached(), { request: () => (asked = true, "") })
  const client = yield* MemcachedAscii.make({ servers: wire.address, timeout: "10 seconds" })
  const listing = yield* Effect.fork(Stream.runDrain(client.keys()))
  yield* until(() => asked)
  yield* Fiber.interrupt(listing)
  yield* until(() => wire.sockets.size === 0, 2000)
})
