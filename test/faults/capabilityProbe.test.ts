// The capability probe: a second connection, on which the ASCII layer learns whether a server supports meta commands.
import { isRetryable, MemcachedAscii } from "effect-memcached"
import * as Net from "node:net"
import { expect } from "vitest"
import { Effect, Fiber, Option } from "../support/effect.js"
import { listener, proxied } from "../support/proxy.js"
import { loginServer, PASSWORD } from "../support/secure.js"
import { memcached } from "../support/servers.js"
import { fails, test, together, until } from "../support/test.js"

const { none } = Option

/** A client whose second connection meets `second`, and whose others reach a real server. */
const withSecond = (second: (socket: Net.Socket) => void, timeout = "10 seconds") =>
  Effect.gen(function*() {
    const server = yield* memcached()
    const front = yield* listener((socket) => {
      if (front.counts.accepted === 2) return second(socket)
      socket.pipe(Net.connect(server.port, server.host).on("error", () => {})).pipe(socket)
    })
    const client = yield* MemcachedAscii.make({ servers: front.address, timeout })
    yield* client.get("connect")
    return { client, front }
  })

test("it is opened once, only for timeToLive, and closed at once", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make)
  yield* client.set("k", "v")
  expect(wire.counts.accepted).toBe(1)
  yield* together(5, () => client.timeToLive("k"))
  yield* until(() => wire.sockets.size === 1)
  wire.requests.length = 0
  yield* client.timeToLive("k")
  expect([wire.counts.accepted, wire.sent()]).toEqual([2, "mg k t u\r\n"])
})

for (
  const [tag, second, timeout] of [
    ["ConnectionError", (socket) => socket.destroy()],
    ["TimedOut", (socket) => socket.resume(), "1 second"]
  ]
) {
  test(`its ${tag} fails only timeToLive, and the next call tries again`, function*() {
    const { client, front } = yield* withSecond(second, timeout)
    const [error, other] = yield* Effect.all([fails(tag, client.timeToLive("k")), client.get("k")], { concurrency: 2 })
    expect([error.sent, isRetryable(error), other]).toEqual([false, true, none()])
    expect([yield* client.timeToLive("k"), front.counts.accepted]).toEqual([none(), 3])
  })
}

test("while it hangs, no read waits for it, and no write of another key", function*() {
  const { client } = yield* withSecond((socket) => socket.resume(), "4 seconds")
  const asking = yield* Effect.fork(together(10, () => fails("TimedOut", client.timeToLive("k"))))
  const others = together(100, (i) => i % 2 ? client.get("k") : client.set(`k${i}`, "v"))
  yield* Effect.timeout(Effect.andThen(others, others), "3 seconds")
  // A write of its key keeps its place, and does not fail with it.
  yield* client.set("k", "v")
  for (const { message } of yield* Fiber.join(asking)) expect(message).not.toMatch(/TLS|MemcachedBinary/)
})

test("a write does not overtake it, nor a read that write", function*() {
  const { client, server } = yield* proxied(MemcachedAscii.make)
  yield* server.raw("set k 0 0 1\r\nv\r\n")
  const calls = [client.timeToLive("k"), client.delete("k"), client.get("k")]
  const [left, ...rest] = yield* Effect.all(calls, { concurrency: 3 })
  expect([left._tag, ...rest]).toEqual(["Some", true, none()])
})

test("after it, a batch of timeToLive and writes takes one round trip", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make)
  yield* client.timeToLive("k")
  wire.requests.length = 0
  yield* client.batch(["a", "b", "c"].flatMap((key) => [{ _tag: "TimeToLive", key }, { _tag: "Touch", key }]))
  expect(wire.requests).toHaveLength(1)
})

test("no request of its own joins a caller's read", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make)
  yield* client.batch([{ _tag: "Get", key: "k" }, { _tag: "TimeToLive", key: "k" }])
  expect(wire.sent()).toContain("get k\r\n")
})

test("it logs in", function*() {
  const server = yield* loginServer("ascii")
  const auth = { username: "bob@test", password: PASSWORD }
  const client = yield* MemcachedAscii.make({ servers: server.address, timeout: "10 seconds", auth })
  expect(yield* client.timeToLive("k")).toEqual(none())
})

test("it ends with the connection that it serves", function*() {
  const { client, front } = yield* withSecond((socket) => (socket.resume(), [...front.sockets][0].destroy()), "1 hour")
  yield* fails("ConnectionError", client.timeToLive("k"))
  yield* until(() => front.sockets.size === 0)
})

test("a layer that closes meanwhile still answers", function*() {
  const server = yield* memcached()
  const { answer } = yield* Effect.scoped(Effect.gen(function*() {
    const client = yield* MemcachedAscii.make({ servers: server.address, timeout: "10 seconds" })
    yield* client.get("connect")
    const answer = Effect.runPromise(client.timeToLive("k"))
    yield* Effect.sleep(1)
    return { answer }
  }))
  expect(yield* Effect.promise(() => answer)).toEqual(none())
})
