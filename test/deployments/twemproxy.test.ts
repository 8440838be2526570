import { MemcachedAscii } from "effect-memcached"
import { expect } from "vitest"
import { Effect, Option, Stream } from "../support/effect.js"
import { proxy, rewritingProxy } from "../support/proxy.js"
import { memcached, several, twemproxy } from "../support/servers.js"
import { eventually, fails, range, test, together } from "../support/test.js"

const cluster = (options = {}) =>
  Effect.gen(function*() {
    const servers = yield* several(3)
    const { address } = yield* twemproxy(servers)
    return {
      servers,
      address,
      client: yield* MemcachedAscii.make({ servers: address, timeout: "5 seconds", ...options })
    }
  })

const keys = range(300).map((i) => `k${i}`)

test("the keyed operations work through it", function*() {
  const { address, client } = yield* cluster()
  yield* fails("NotStored", client.prepend("k", "redis"))
  yield* client.add("k", "old", { flags: 0xffffffff, ttl: "180 days" })
  yield* client.replace("k", "memcached")
  yield* client.prepend("k", "redis", { noreply: true })
  yield* client.append("k", "!")
  expect(yield* client.modify("k", (old) => Option.getOrThrow(old).toUpperCase())).toBe("REDISMEMCACHED!")
  yield* fails("Exists", client.cas("k", "v", 0n))
  expect(yield* client.touch("k", { ttl: "0 seconds" })).toBe(true)
  expect(yield* client.delete("k")).toBe(false)
  expect([yield* client.increment("n", 1, { initial: 5 }), yield* client.decrement("n", 2)]).toEqual([5n, 3n])
  yield* Effect.scoped(
    Effect.flatMap(MemcachedAscii.make({ servers: address }), (brief) => brief.set("last", "v", { noreply: true }))
  )
  yield* eventually(Effect.flatten(client.get("last")))
})

test("keys that look like the word noreply work through it", function*() {
  const { client } = yield* cluster()
  yield* client.setMany({ "noreply": "v", "noreply@shop": "v" })
  expect((yield* client.getMany(["noreply", "noreply@shop"])).size).toBe(2)
  expect(yield* client.delete("noreply@shop")).toBe(true)
  expect([yield* client.delete("noreply"), yield* client.delete("noreply")]).toEqual([true, false])
})

test("the key noreply is deleted through it from 1.6.40 too, which would leave it a reply short", function*() {
  const request = (text: string) => text.replaceAll("delete noreply\r\n", "delete noreply noreply\r\n")
  const { address } = yield* twemproxy([yield* rewritingProxy(yield* memcached(), { request })])
  const client = yield* MemcachedAscii.make({ servers: address, timeout: "5 seconds" })
  yield* client.setMany({ noreply: "v", other: "v" })
  expect(yield* Effect.forEach(["noreply", "none", "other"], (key) => client.delete(key), { concurrency: 3 }))
    .toEqual([true, false, true])
  expect(yield* client.get("noreply")).toEqual(Option.none())
})

test("a key that looks like the word noreply gets no meta command because its server is dead", function*() {
  const { client, servers } = yield* cluster()
  for (const server of servers) yield* server.kill
  yield* fails("ServerError", client.get("noreply"))
  yield* fails("ServerError", client.delete("noreply"))
})

test("merged reads with misses and repeats each get their own value", function*() {
  const { client } = yield* cluster()
  const stored = keys.filter((_, i) => i % 3 !== 0)
  yield* client.setMany(stored.map((key) => [key, key]))
  expect([...yield* client.getMany(keys)]).toEqual(stored.map((key) => [key, key]))
  const found = yield* together(600, (i) => client.get(keys[i >> 1]))
  expect(found.map(Option.getOrNull)).toEqual(keys.flatMap((key, i) => i % 3 === 0 ? [null, null] : [key, key]))
})

test("without merging, a dead server behind it fails only its own keys", function*() {
  const { client, servers } = yield* cluster({ mergeReads: false })
  yield* client.setMany(keys.map((key) => [key, key]))
  const lost = Number(/curr_items (\d+)/.exec(yield* servers[0].raw("stats\r\n"))![1])
  yield* servers[0].kill
  yield* fails("ServerError", client.getMany(keys))
  expect((yield* client.getMany(keys, { partial: true })).size).toBe(keys.length - lost)
})

test("timeToLive is unsupported, and harms no other command", function*() {
  const { address } = yield* twemproxy(yield* several(2))
  const wire = yield* proxy({ host: "127.0.0.1", port: Number(address.split(":")[1]) })
  const client = yield* MemcachedAscii.make({ servers: wire.address, timeout: "10 seconds", pool: { size: 4 } })
  for (const _ of range(3)) {
    const outcomes = yield* together(200, (i) =>
      i % 4 === 1
        ? fails("Unsupported", client.timeToLive(keys[i]))
        : Effect.andThen(client.set(keys[i], "v", { noreply: i % 4 === 0 }), Effect.flatten(client.get(keys[i]))))
    expect(outcomes.filter((outcome) => outcome === "v")).toHaveLength(150)
    expect(outcomes[1].message).toMatch(new RegExp(`${wire.address}.*twemproxy`))
  }
  expect(wire.sent()).not.toContain("mg ")
  // The pool's connections, and one capability probe for each.
  expect(wire.counts.accepted).toBe(8)
})

test("timeToLive is unsupported with its servers dead too", function*() {
  const { client, servers } = yield* cluster()
  for (const server of servers) yield* server.kill
  yield* fails("Unsupported", client.timeToLive("k"))
})

test("it hangs up on the commands that it lacks", function*() {
  const { client } = yield* cluster()
  for (const lacking of [client.getAndTouch("k", {}), client.flush(), client.stats(), Stream.runDrain(client.keys())]) {
    yield* fails("ConnectionError", lacking)
    yield* client.set("k", "v")
  }
  expect((yield* client.version()).size).toBe(1)
})
