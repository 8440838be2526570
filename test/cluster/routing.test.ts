import { MemcachedAscii } from "effect-memcached"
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

  test("a dead server fails a getMany unless it is partial", function*() {
    const servers = yield* several(3, { udp })
    const client = yield* make({ servers: addresses(servers) })
    yield* client.setMany(entries)
    const lost = yield* keysOn(servers[0])
    yield* servers[0].kill
    expect((yield* fails("ConnectionError", client.getMany(keys))).server).toBe(servers[0].address)
    const found = yield* client.getMany(keys, { partial: true })
    expect([...found.keys()]).toEqual(keys.filter((key) => !lost.includes(key)))
    // The other servers did get their part.
    expect((yield* fails("ConnectionError", client.setMany(entries))).sent).toBe(true)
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
})

test("a server that is listed twice is asked once", function*() {
  const server = yield* memcached()
  const client = yield* MemcachedAscii.make({ servers: [server.address, server.address] })
  yield* client.flush()
  expect((yield* client.stats()).get(server.address)!.get("cmd_flush")).toBe("1")
})
