// Lists of servers from DNS, and from the app.
import { MemcachedAscii } from "effect-memcached"
import Dns from "node:dns"
import { describe, expect, vi } from "vitest"
import { Effect } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { resolver } from "../support/resolver.js"
import { certificates } from "../support/secure.js"
import { addresses, memcached, several } from "../support/servers.js"
import { eventually, fails, logged, range, test, until } from "../support/test.js"

const names = (client) => Effect.map(client.version(), (versions) => [...versions.keys()])
const becomes = (client, servers) =>
  eventually(Effect.filterOrFail(names(client), (list) => `${list}` === `${addresses(servers)}`))
const entries = range(200).map((i) => [`k${i}`, "v"])

/** Servers on one port of several loopback addresses, as the pods of a headless service are. */
const pods = (options = {}) =>
  Effect.gen(function*() {
    const first = yield* memcached(options)
    return [
      first,
      ...yield* Effect.forEach(["127.0.0.2", "127.0.0.3"], (host) => memcached({ ...options, host, port: first.port }))
    ]
  })

const hosts = (servers) => servers.map(({ host }) => host)

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("each address is a server, and clients place keys alike whatever the order", function*() {
    const [dns, servers] = [yield* resolver, yield* pods({ udp })]
    for (const distribution of ["ketama-weighted", "modula"]) {
      const connect = (order) => {
        dns.zone["cache.test"] = hosts(order)
        return make({ servers: `cache.test:${servers[0].port}`, distribution, discovery: { source: "dns" } })
      }
      const [writer, reader] = [yield* connect(servers), yield* connect(servers.toReversed())]
      yield* writer.flush()
      yield* writer.setMany(entries)
      expect([(yield* reader.getMany(entries.map(([key]) => key))).size, yield* names(reader)]).toEqual([
        200,
        addresses(servers)
      ])
    }
  })
})

test("DNS: a change is followed and logged once, and a failed, empty or missing answer keeps the list", function*() {
  const [dns, servers] = [yield* resolver, yield* pods()]
  dns.zone["cache.test"] = hosts(servers.slice(0, 2))
  const options = {
    servers: `cache.test:${servers[0].port}`,
    timeout: "300 millis",
    discovery: { source: "dns", interval: "10 millis" }
  }
  const { lines, value: client } = yield* logged(MemcachedAscii.make(options))
  for (const answer of [hosts(servers.slice(0, 2)).reverse(), [], "fail", undefined, "silent"]) {
    dns.zone["cache.test"] = answer
    const seen = dns.queries
    yield* until(() => dns.queries > seen + 2)
    expect(yield* names(client)).toEqual(addresses(servers.slice(0, 2)))
  }
  dns.zone["cache.test"] = hosts(servers.slice(1))
  yield* becomes(client, servers.slice(1))
  yield* Effect.sleep(100)
  expect(lines).toEqual([
    expect.stringMatching(/^WARN.*keeps its last list/),
    `INFO The memcached servers are now ${addresses(servers.slice(1)).join(", ")}.`
  ])
})

test("DNS: the system's DNS lookup is the default, and TLS still checks the name", function*() {
  const { args, ca } = yield* certificates
  const servers = yield* pods({ args })
  const found = [...hosts(servers).map((address) => ({ address, family: 4 })), { address: "::1", family: 6 }]
  const lookup = vi.spyOn(Dns, "lookup").mockImplementation((_, __, callback) => callback(null, found))
  yield* Effect.addFinalizer(() => Effect.sync(() => lookup.mockRestore()))
  const client = yield* MemcachedAscii.make({
    servers: `localhost:${servers[0].port}`,
    tls: { ca },
    discovery: { source: "dns" }
  })
  expect(yield* names(client)).toEqual(addresses(servers))
})

test("an effect gives the list, and one that fails, dies, hangs or lists nothing keeps the last", function*() {
  const [a, b] = yield* several(2)
  let [answer, polls] = [Effect.fail(new Error("Consul is away")), 0]
  const discovery = { source: Effect.suspend(() => (polls++, answer)), interval: "10 millis" }
  const client = yield* Effect.scoped(Effect.gen(function*() {
    const client = yield* MemcachedAscii.make({ discovery, timeout: "200 millis" })
    expect((yield* fails("ConnectionError", client.get("k"))).message).toContain("Consul is away")
    expect(yield* names(yield* MemcachedAscii.make({ servers: b.address, discovery: { source: answer } }))).toEqual([
      b.address
    ])
    answer = Effect.succeed(`${a.address}, ${b.address}`)
    yield* becomes(client, [a, b])
    for (answer of [Effect.fail("no"), Effect.die("bug"), Effect.never, ...[[], "", ["a:b"], 5].map(Effect.succeed)]) {
      const seen = polls
      yield* until(() => polls > seen + 1)
      expect(yield* names(client)).toEqual(addresses([a, b]))
    }
    answer = Effect.succeed([{ host: b.host, port: b.port }])
    yield* becomes(client, [b])
    return client
  }))
  const last = polls
  yield* Effect.delay(fails("ConnectionError", client.get("k")), 100)
  expect(polls).toBe(last)
})

test("the keys of a dead server follow a change of the list to a new failover server", function*() {
  const [dead, leaves, joins] = yield* several(3)
  let list = [dead, leaves]
  const discovery = { source: Effect.sync(() => addresses(list)), interval: "10 millis" }
  const client = yield* MemcachedAscii.make({ discovery, failover: true })
  yield* dead.kill
  yield* eventually(client.setMany(entries))
  list = [dead, joins]
  yield* eventually(Effect.filterOrFail(client.version({ partial: true }), (up) => up.has(joins.address)))
  yield* client.setMany(entries)
  expect(yield* joins.raw("stats\r\n")).toContain("curr_items 200\r")
})
