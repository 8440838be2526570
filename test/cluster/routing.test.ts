import { Codec, Memcached, MemcachedAscii } from "effect-memcached"
import { describe, expect } from "vitest"
import { placement } from "../../src/internal/engine/cluster/placement.js"
import { toByteString } from "../../src/internal/engine/protocol/bytes.js"
import { Effect, Option, Stream } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { addresses, memcached, several } from "../support/servers.js"
import { eventually, fails, range, test } from "../support/test.js"

const keys = range(60).map((i) => `clé${i}`)
const entries = keys.map((key) => [key, key] as const)

const keysOn = (server, prefix = "") =>
  Effect.map(
    server.raw(`get ${keys.map((key) => prefix + key).join(" ")}\r\n`),
    (reply: string) => keys.filter((key) => reply.includes(`VALUE ${toByteString(prefix + key)} `))
  )

describe.each(networkLayers)("$name", ({ listsKeys, make, udp }) => {
  test("keys go where placement says, without their prefix, and a group stays together", function*() {
    const servers = yield* several(3, { udp })
    const client = yield* make({ servers: addresses(servers).join(), keyPrefix: "p:" })
    const members = servers.map((server) => ({ ...server, weight: 1 }))
    const place = placement(members, { distribution: "ketama-weighted", hash: "md5" })
    yield* client.setMany(entries)
    for (const [index, server] of servers.entries()) {
      expect(yield* keysOn(server, "p:")).toEqual(keys.filter((key) => place(toByteString(key)) === index))
    }
    expect([...yield* client.getMany(keys)]).toEqual(entries)
    expect([...(yield* client.version()).keys()]).toEqual(addresses(servers))
    if (listsKeys) expect(yield* Stream.runCount(client.keys())).toBe(60)

    yield* client.flush()
    yield* client.setMany(entries, { groupKey: "user:1" })
    yield* Effect.forEach(keys, (key) => client.prepend(key, "+", { groupKey: "user:1" }))
    for (const [index, server] of servers.entries()) {
      expect(yield* keysOn(server, "p:")).toEqual(index === place("user:1") ? keys : [])
    }
  })

  test("a group key may be any text, and is hashed as it is", function*() {
    const servers = yield* several(3, { udp })
    const client = yield* make({ servers: addresses(servers) })
    const members = servers.map((server) => ({ ...server, weight: 1 }))
    const place = placement(members, { distribution: "ketama-weighted", hash: "md5" })
    const groups = [
      "shop 1",
      " ",
      "a\r\nflush_all",
      "\0",
      "café crème",
      "g".repeat(1000),
      ...range(20).map((i) => `a ${i}`)
    ]
    for (const [i, groupKey] of groups.entries()) yield* client.set(keys[i], "v", { groupKey })
    for (const [index, server] of servers.entries()) {
      expect(yield* keysOn(server)).toEqual(
        keys.filter((_, i) => i in groups && place(toByteString(groups[i])) === index)
      )
    }
    expect((yield* fails("InvalidKey", client.get("k", { groupKey: "\ud800" }))).message).toContain("groupKey")
  })

  test("a dead server fails a getMany unless it is partial", function*() {
    const servers = yield* several(3, { udp })
    const client = yield* make({ servers: addresses(servers) })
    yield* client.setMany(entries)
    const lost = yield* keysOn(servers[0])
    yield* servers[0].kill
    expect((yield* fails("ConnectionError", client.getMany(keys))).server).toBe(servers[0].address)
    const found = yield* client.getMany(keys, { partial: true })
    expect([...found.keys()]).toEqual(keys.filter((key) => !lost.includes(key)))
    yield* fails("ConnectionError", client.execute({ _tag: "DeleteMany", keys: lost, partial: true }))
    // The other servers did get their part.
    const write = yield* fails("ConnectionError", client.setMany(entries))
    expect([write.sent, write.message]).toEqual([true, expect.stringContaining("not sent there, but other servers")])
    for (const read of [client.version(), client.stats(), client.getMany(keys)]) {
      expect(yield* fails("ConnectionError", read)).toMatchObject({
        sent: false,
        message: expect.stringContaining("It was not sent.")
      })
    }
    for (const survey of [client.version({ partial: true }), client.stats("settings", { partial: true })]) {
      expect([...(yield* survey).keys()]).toEqual(addresses(servers.slice(1)))
    }
  })

  test("with failover a dead server's keys, and no others, move and come back", function*() {
    const servers = yield* several(3, { udp })
    const client = yield* make({ servers: addresses(servers), failover: true, distribution: "modula" })
    yield* client.setMany(entries)
    const lost = yield* keysOn(servers[0])
    yield* servers[0].kill
    expect((yield* eventually(client.getMany(keys))).size).toBe(keys.length - lost.length)
    yield* client.setMany(entries)
    expect((yield* client.getMany(keys)).size).toBe(keys.length)
    yield* servers[0].start
    yield* eventually(Effect.filterOrFail(client.get(lost[0]), Option.isNone))
    yield* client.setMany(entries)
    expect(yield* keysOn(servers[0])).toEqual(lost)
  })

  test("with failover the keys follow each further change of health", function*() {
    const servers = yield* several(3, { udp })
    const client = yield* make({ servers: addresses(servers), failover: true, distribution: "modula" })
    for (const server of servers.slice(0, 2)) {
      yield* server.kill
      yield* eventually(client.setMany(entries), 3000)
    }
    expect(yield* keysOn(servers[2])).toEqual(keys)
  })

  test("what is written to a failover server lives at most maxTtl, and nothing else is cut short", function*() {
    const servers = yield* several(2, { udp })
    const client = yield* make({
      servers: addresses(servers),
      failover: { maxTtl: "1 minute" },
      distribution: "modula"
    })
    yield* client.setMany(entries)
    const [moved, [stays]] = [yield* keysOn(servers[0]), yield* keysOn(servers[1])]
    yield* servers[0].kill
    yield* eventually(client.setMany(moved.slice(0, 5).map((key) => [key, "v"])))
    yield* client.set(moved[1], "v", { ttl: "20 seconds" })
    yield* client.touch(moved[2], {})
    yield* client.getAndTouch(moved[3], { ttl: "90 days" })
    yield* client.modify(moved[4], () => "w")
    yield* client.increment(moved[5], 1, { initial: 1 })
    yield* client.set(stays, "v")
    yield* fails("ConnectionError", client.get(moved[0], { failover: false }))
    const lives = yield* servers[1].raw([...moved.slice(0, 6), stays].map((key) => `mg ${key} t\r\n`).join(""))
    expect(lives.match(/-?\d+/g).map((seconds) => Math.round(seconds / 20))).toEqual([3, 1, 3, 3, 3, 3, -0])
  })

  test("modify reads and writes on its group's server", function*() {
    const client = yield* make({ servers: addresses(yield* several(3, { udp })) })
    const group = { groupKey: "user:1" }
    yield* client.setMany(entries, group)
    const exclaim = (old) => `${Option.getOrThrow(old)}!`
    for (const key of keys.slice(0, 20)) {
      expect([
        yield* client.modify(key, exclaim, group),
        yield* Effect.provideService(Codec.modify(Codec.string, key, exclaim, group), Memcached, client)
      ])
        .toEqual([`${key}!`, `${key}!!`])
    }
  })
})

test("a server that is listed twice is asked once", function*() {
  const server = yield* memcached()
  const client = yield* MemcachedAscii.make({ servers: [server.address, server.address] })
  yield* client.flush()
  expect((yield* client.stats()).get(server.address)!.get("cmd_flush")).toBe("1")
})
