// Discovery lists a known server with different credentials.
import { MemcachedAscii } from "effect-memcached"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect } from "vitest"
import { Effect, Fiber, Option } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { proxy } from "../support/proxy.js"
import { loginServer, PASSWORD } from "../support/secure.js"
import { memcached, several, tempFolder } from "../support/servers.js"
import { eventually, fails, logged, range, test, until } from "../support/test.js"

const url = ({ address }, user: string, password: string) =>
  `memcached://${encodeURIComponent(user)}:${encodeURIComponent(password)}@${address}`

const registry = (list: unknown) => {
  let polls = 0
  return {
    discovery: { source: Effect.sync(() => (polls++, list)), interval: "10 millis" },
    /** Returns this list from now on, and waits until the client has applied it. */
    publish: (next: unknown) =>
      Effect.suspend(() => {
        list = next
        const seen = polls
        return until(() => polls > seen + 1)
      })
  }
}

describe.each(tcpLayers)("$name", ({ make, name }) => {
  test("a new password, a new user and an added login each bring a refused server back", function*() {
    const server = yield* loginServer(name)
    for (const wrong of [url(server, "bob@test", "hunter1"), url(server, "eve@test", PASSWORD), server.address]) {
      const { discovery, publish } = registry(wrong)
      const { lines, value: client } = yield* logged(make({ discovery, timeout: "5 seconds" }))
      const error = yield* fails("AuthError", client.get("k"))
      yield* publish(url(server, "bob@test", PASSWORD))
      yield* eventually(client.set("k", "v"))
      yield* until(() => lines.length >= 3)
      expect(lines).toEqual([
        expect.stringMatching(/^WARN.* is down/),
        `INFO memcached server ${server.address} has a new login.`,
        `INFO memcached server ${server.address} is back.`
      ])
      expect(`${lines} ${error.message} ${[...(yield* client.version()).keys()]}`).not.toContain("hunter")
    }
  })

  test("a login that is removed is no longer sent", function*() {
    const server = yield* loginServer(name)
    const { discovery, publish } = registry(url(server, "bob@test", PASSWORD))
    const client = yield* make({ discovery, timeout: "5 seconds" })
    yield* client.set("k", "v")
    yield* publish(server.address)
    yield* fails("AuthError", client.get("k"))
  })
})

test("commands in flight finish under the old login, before any goes out under the new", function*() {
  const users = join(yield* tempFolder, "users")
  writeFileSync(users, "old:one\nnew:two\nnewer:three\n")
  const wire = yield* proxy(yield* memcached({ args: ["-Y", users] }))
  const { discovery, publish } = registry(url(wire, "old", "one"))
  const client = yield* MemcachedAscii.make({ discovery, timeout: "20 seconds" })
  yield* client.set("k", "a")
  // The proxy holds back what the old connection sends.
  const [old] = wire.sockets
  old.pause()
  const appends = [yield* Effect.fork(client.append("k", "b"))]
  for (const [user, password, letter] of [["new", "two", "c"], ["newer", "three", "d"]]) {
    yield* Effect.delay(publish(url(wire, user, password)), 1)
    appends.push(yield* Effect.fork(client.append("k", letter)))
  }
  yield* Effect.sleep(250)
  old.resume()
  yield* Effect.forEach(appends, Fiber.join)
  expect(yield* client.get("k")).toEqual(Option.some("abcd"))
  expect(wire.sent().split("newer three")[1]).toMatch(/append k .*\r\nd\r\n/)
  yield* publish(url(wire, "newer", "three"))
  yield* client.get("k")
  yield* until(() => wire.sockets.size === 1)
  expect(wire.counts.accepted).toBe(3)
})

test("a new login moves no key, though the list comes in another order", function*() {
  const servers = yield* several(3)
  const { discovery, publish } = registry(servers.map((server) => url(server, "bob", "one")))
  const client = yield* MemcachedAscii.make({ discovery, distribution: "modula", timeout: "5 seconds" })
  const keys = range(100).map((i) => `k${i}`)
  yield* client.setMany(keys.map((key) => [key, "v"]))
  yield* publish(servers.toReversed().map((server) => url(server, "bob", "two")))
  expect((yield* client.getMany(keys)).size).toBe(100)
})
