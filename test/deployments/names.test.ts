// A system resolver that changes, or hangs. `Dns.lookup` is a mock, and the only DNS server is on loopback.
import { MemcachedAscii } from "effect-memcached"
import Dns from "node:dns"
import DnsPromises from "node:dns/promises"
import { syncBuiltinESMExports } from "node:module"
import { describe, expect, vi } from "vitest"
import { DnsSource } from "../../src/internal/engine/cluster/dns.js"
import { Effect, Option } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { resolver } from "../support/resolver.js"
import { memcached } from "../support/servers.js"
import { eventually, fails, range, test, until } from "../support/test.js"

const names = (client) => Effect.map(client.version(), (versions) => [...versions.keys()])
const becomes = (client, list: Array<string>) =>
  eventually(Effect.filterOrFail(names(client), (now) => `${now}` === `${list}`))

const replacing = (name: "lookup" | "Resolver", mock) =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const spy = vi.spyOn(Dns, name).mockImplementation(mock)
      syncBuiltinESMExports()
      return spy
    }),
    (spy) => Effect.sync(() => (spy.mockRestore(), syncBuiltinESMExports()))
  )

/** A mock of the system's DNS lookup. It answers from `hosts`, but while it is `hung` only when `release` is called. */
const system = Effect.gen(function*() {
  const waiting: Array<() => void> = []
  const state = {
    hosts: {} as Record<string, string>,
    hung: false,
    waiting,
    release: () => waiting.splice(0).forEach((answer) => answer())
  }
  const real = Dns.lookup
  yield* replacing("lookup", (name, options, callback) => {
    if (!name.endsWith(".test")) return real(name, options, callback)
    const answer = () => {
      const address = state.hosts[name]
      if (address === undefined) callback(Object.assign(new Error(`no ${name}`), { code: "ENOTFOUND" }))
      else callback(null, [{ address, family: 4 }])
    }
    if (state.hung) waiting.push(answer)
    else setImmediate(answer)
  })
  yield* Effect.addFinalizer(() => Effect.sync(() => (state.hosts = {}, state.release())))
  return state
})

/** A name of the test's own, since DNS lookups are shared by the whole process. */
let count = 0
const newName = () => `cache-${count++}.test`

const pair = Effect.gen(function*() {
  const first = yield* memcached()
  return [first, yield* memcached({ host: "127.0.0.2", port: first.port })]
})

describe("whose resolver", () => {
  /** Simulates resolv.conf, which a new `Resolver` reads, and which Node's default one has read once. */
  const start = Effect.gen(function*() {
    const [[a, b], os, dns, name] = [yield* pair, yield* system, yield* resolver, newName()]
    const conf = { servers: Dns.getServers() }
    yield* replacing("Resolver", function() {
      return { getServers: () => conf.servers }
    })
    os.hosts[name] = a.host
    dns.zone[name] = [b.host]
    const importing = Effect.promise(() => (vi.resetModules(), import("effect-memcached")))
    const options = { servers: `${name}:${a.port}`, discovery: { source: "dns", interval: "10 millis" } }
    return { a, b, conf, dns, importing, name, options, os }
  })

  test("a change of resolv.conf leaves names with the system, and a later setServers takes them", function*() {
    const { a, b, conf, dns, importing, name, options, os } = yield* start
    const { make } = (yield* importing).MemcachedAscii
    const early = yield* make(options)
    conf.servers = ["127.0.0.1:1"]
    const clients = [early, yield* make(options)]
    expect(yield* names(clients[1])).toEqual([a.address])
    os.hosts[name] = b.host
    for (const client of clients) yield* becomes(client, [b.address])
    expect(dns.queries).toBe(0)
    const own = yield* resolver
    own.zone[name] = [a.host]
    for (const client of clients) yield* becomes(client, [a.address])
  })

  test("setServers of node:dns/promises counts too", function*() {
    const { a, b, conf, importing, name, options } = yield* start
    const client = yield* (yield* importing).MemcachedAscii.make(options)
    expect(yield* names(client)).toEqual([a.address])
    const own = yield* resolver
    own.zone[name] = [b.host]
    const servers = Dns.getServers()
    Dns.setServers(conf.servers)
    DnsPromises.setServers(servers)
    yield* becomes(client, [b.address])
  })

  test("setServers before the import counts, and still does after resolv.conf has changed", function*() {
    const { a, b, conf, dns, importing, name, options } = yield* start
    conf.servers = ["127.0.0.1:1"]
    const client = yield* (yield* importing).MemcachedAscii.make(options)
    expect(yield* names(client)).toEqual([b.address])
    conf.servers = ["127.0.0.1:2"]
    dns.zone[name] = [a.host, b.host]
    yield* becomes(client, [a.address, b.address])
  })
})

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("connections and probes share one DNS lookup that hangs, and use its late answer", function*() {
    const [server, os, name] = [yield* memcached({ udp }), yield* system, newName()]
    Object.assign(os, { hung: true, hosts: { [name]: server.host } })
    const options = { servers: `${name}:${server.port}`, timeout: "200 millis", pool: { size: 4 } }
    const clients = [yield* make(options), yield* make(options)]
    for (const client of clients) yield* fails("TimedOut", client.getMany(range(20).map((i) => `k${i}`)))
    yield* Effect.sleep(200)
    expect(os.waiting.length).toBe(1)
    os.release()
    // Any new DNS lookup would hang again.
    for (const client of clients) expect(yield* eventually(client.get("k"))).toEqual(Option.none())
  })
})

test("the polls of DNS and of an endpoint share one DNS lookup that hangs", function*() {
  const [os, name] = [yield* system, newName()]
  os.hung = true
  const interval = "10 millis"
  yield* MemcachedAscii.make({ servers: `${name}:1, ${name}:2`, timeout: 20, discovery: { source: "dns", interval } })
  yield* MemcachedAscii.make({ servers: name, timeout: 20, discovery: { interval } })
  yield* Effect.sleep(200)
  expect(os.waiting.length).toBe(1)
})

test("DNS: an answer that comes after its poll has given up changes the list", function*() {
  const [[a, b], os, name] = [yield* pair, yield* system, newName()]
  os.hosts[name] = a.host
  const discovery = { source: "dns", interval: "300 millis" }
  const client = yield* MemcachedAscii.make({ servers: `${name}:${a.port}`, timeout: "300 millis", discovery })
  os.hung = true
  yield* until(() => os.waiting.length > 0)
  // Between this poll's end and the next one's start.
  yield* Effect.sleep(400)
  os.hosts[name] = b.host
  os.release()
  yield* becomes(client, [b.address])
})

test("DNS: polls are frequent while a DNS lookup is overdue, so that they meet its answer", function*() {
  const [os, host] = [yield* system, newName()]
  os.hosts[host] = "127.0.0.1"
  const source = new DnsSource([{ host, port: 1, weight: 1 }], 200)
  const needsRecheck = Effect.promise(() => source.poll().then(() => source.needsRecheck))
  yield* eventually(Effect.filterOrFail(needsRecheck, (is) => !is))
  os.hung = true
  expect(yield* needsRecheck).toBe(true)
  os.release()
  expect(yield* needsRecheck).toBe(false)
})

test("DNS: a name that has never answered is asked again long before the interval is over", function*() {
  const [[a, b], os, known, late] = [yield* pair, yield* system, newName(), newName()]
  os.hosts[known] = a.host
  const discovery = { source: "dns", interval: "1 hour" }
  const client = yield* MemcachedAscii.make({ servers: `${known}:${a.port}, ${late}:${a.port}`, discovery })
  expect(yield* names(client)).toEqual([a.address])
  os.hosts[late] = b.host
  yield* becomes(client, [a.address, b.address])
})
