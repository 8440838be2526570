// Other releases and hosts, simulated by a relay in front of a real server.
import { isRetryable, MemcachedAscii, MemcachedMeta, MemcachedUdp } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Either, Option, Stream } from "../support/effect.js"
import { hasMeta } from "../support/layers.js"
import { about, secondsOf } from "../support/lifetimes.js"
import { listener, proxied, rewritingProxy, udpSocket } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { eventually, fails, range, test, together } from "../support/test.js"

const { none, some } = Option

const through = (make, rewrites, options = {}) =>
  Effect.gen(function*() {
    const server = yield* memcached()
    const { address } = yield* rewritingProxy(server, rewrites)
    return { server, client: yield* make({ servers: address, timeout: "2 seconds", ...options }) }
  })

const versioned = (version: string) => (text: string) => text.replace(/^VERSION .*/m, `VERSION ${version}`)

/** An old server refuses the line of an `ms`, and goes on to read its value. */
const withoutMs = (text: string) => text.replace(/^ms .*/gm, "mg k ?")

/** 1.5.22 takes a meta command's flags as one word, and so refuses every line of ours. It has no `ma`. */
const as1522 = {
  request: (text: string) => text.replace(/^m[gsd] .*/gm, "mg k ?").replace(/^ma .*/gm, "unknown"),
  reply: (text: string) =>
    versioned("1.5.22")(text).replace(/^CLIENT_ERROR .*/gm, "CLIENT_ERROR incorrect number of tokens supplied")
      .replace(/^MN\r/gm, "EN\r")
}

for (const version of ["1.5.22", "1.6.9", "UNKNOWN"]) {
  test(`the meta layer sends no value to ${version}, which would run it`, function*() {
    for (const noreply of [false, true]) {
      const old = version === "1.5.22" ? as1522 : { reply: versioned(version), request: withoutMs }
      const { client, server } = yield* through(MemcachedMeta.make, old)
      yield* server.raw("set other 0 0 1\r\nv\r\n")
      if (noreply && old === as1522) yield* fails("ConnectionError", client.get("other"))
      else if (noreply) expect(yield* client.get("other")).toEqual(some("v"))
      for (
        const error of yield* together(
          10,
          () => fails("ConnectionError", client.set("comment", "delete other", { noreply }))
        )
      ) {
        expect(error.message).toMatch(/1\.6\.10.*MemcachedAscii/)
        expect([error.sent, isRetryable(error)]).toEqual([false, false])
      }
      expect(yield* server.raw("get other\r\n")).toContain("VALUE")
    }
  })
}

for (
  const [name, old] of Object.entries({
    "1.5.22": as1522,
    "1.5.22 that does not tell its version": { ...as1522, reply: (text) => versioned("UNKNOWN")(as1522.reply(text)) },
    "1.5.6, which has none": {
      request: (text) => text.replace(/^m[gsdan]\b.*/gm, "unknown"),
      reply: versioned("1.5.6")
    }
  })
) {
  test(`every meta command advises ASCII on ${name}`, function*() {
    const { address } = yield* rewritingProxy(yield* memcached(), old)
    for (
      const [op, ...args] of [
        ["get", "k"],
        ["gets", "k"],
        ["getMany", ["a", "b"]],
        ["getAndTouch", "k", {}],
        ["touch", "k", {}],
        ["delete", "k"],
        ["increment", "k"],
        ["set", "k", "v"]
      ]
    ) {
      const client = yield* MemcachedMeta.make({ servers: address, timeout: "5 seconds" })
      // On a new connection, and on one that has asked for the version.
      for (const _ of range(2)) {
        for (const error of yield* together(3, () => fails("ConnectionError", client[op](...args)))) {
          expect(error.message).toMatch(/1\.6\.10.*MemcachedAscii/)
          expect(isRetryable(error)).toBe(false)
        }
      }
    }
  })
}

for (
  const [name, old] of Object.entries({
    "1.5.22": as1522,
    "1.5.6": { request: (text) => text.replace(/^m[gsdan]\b.*/gm, "unknown") },
    "a server that has mn, and refuses mg": { request: as1522.request }
  })
) {
  test(`timeToLive is unsupported on ${name}, and harms no other command`, function*() {
    const { client } = yield* through(MemcachedAscii.make, old, { timeout: "10 seconds" })
    for (const _ of range(2)) {
      const [, left, found] = yield* client.batch([
        { _tag: "Set", key: "k", value: "v", noreply: true },
        { _tag: "TimeToLive", key: "k" },
        { _tag: "Get", key: "k" }
      ])
      expect((yield* fails("Unsupported", left)).message).toMatch(/127\.0\.0\.1.*memcached 1\.6/)
      expect(Either.merge(found)).toEqual(some("v"))
    }
    const meta = yield* through(MemcachedMeta.make, old, { timeout: "10 seconds" })
    yield* fails("Unsupported", meta.client.timeToLive("k"))
  })
}

test("timeToLive is unsupported on 1.5 over UDP", function*() {
  const socket = yield* udpSocket
  socket.on("message", (request, { address, port }) => {
    socket.send([request.subarray(0, 8), "CLIENT_ERROR bad command line format\r\n"], port, address)
  })
  const client = yield* MemcachedUdp.make({ servers: `127.0.0.1:${socket.address().port}`, timeout: "10 seconds" })
  yield* fails("Unsupported", client.timeToLive("k"))
})

test("timeToLive reads the OK of 1.6.9", function*() {
  const reply = (text: string) => versioned("1.6.9")(text).replace(/^HD /gm, "OK ")
  for (const make of [MemcachedAscii.make, MemcachedMeta.make]) {
    const { client, server } = yield* through(make, { reply }, { timeout: "10 seconds" })
    yield* server.raw("set k 0 100 1\r\nv\r\n")
    expect(secondsOf(yield* client.timeToLive("k"))).toEqual(about(100))
  }
})

describe.runIf(hasMeta)("meta", () => {
  test("works on a build that does not tell its version", function*() {
    const { client } = yield* through(MemcachedMeta.make, { reply: versioned("UNKNOWN") })
    yield* client.set("k", "v")
    expect([yield* client.get("k"), yield* Stream.runCount(client.keys())]).toEqual([some("v"), 1])
  })

  test("works on 1.6.10 to 1.6.17, with their spaces and their bare miss", function*() {
    const reply = (text: string) =>
      versioned("1.6.10")(text).replace(/^EN .*/gm, "EN").replace(
        /^(HD|NF|NS|EX|VA) .*/gm,
        (line) => `${line.replaceAll(" ", "  ")} `
      )
    const { client } = yield* through(MemcachedMeta.make, { reply })
    yield* client.set("k", "1", { flags: 3 })
    expect(yield* Effect.all([client.delete("none"), client.increment("k"), client.get("none")], { concurrency: 3 }))
      .toEqual([false, 2n, none()])
    yield* fails("NotFound", client.increment("none"))
    expect([(yield* Effect.flatten(client.gets("k"))).flags, yield* client.delete("k")]).toEqual([3, true])
  })
})

test("from 1.6.40, the key noreply is deleted like any other", function*() {
  const request = (text: string) => text.replaceAll("delete noreply\r\n", "delete noreply noreply\r\n")
  const { client } = yield* through(MemcachedAscii.make, { request })
  yield* client.setMany({ noreply: "v", other: "v" })
  expect(yield* Effect.forEach(["noreply", "none", "other"], (key) => client.delete(key), { concurrency: 3 })).toEqual([
    true,
    false,
    true
  ])
})

test("no get line passes the 16 KB of ElastiCache Serverless", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make)
  const keys = range(1000).map((i) => `${i}`.padEnd(250, "k"))
  yield* client.setMany(keys.map((key) => [key, "v"]))
  expect((yield* together(1000, (i) => client.get(keys[i]))).every(Option.isSome)).toBe(true)
  const lines = wire.sent().split("\r\n").filter((line) => line.startsWith("get "))
  expect(Math.max(...lines.map(({ length }) => length))).toBeLessThan(16_000)
  expect(lines.length).toBeLessThan(100)
})

test("keys are listed on 1.5, which cannot crawl its hash table", function*() {
  const { client } = yield* through(MemcachedAscii.make, {
    request: (text) => text.replace("metadump hash", "metadump 999")
  })
  yield* client.set("k", "v")
  // That crawl may miss an item that is just being moved.
  yield* eventually(Effect.filterOrFail(Stream.runCount(client.keys()), (count) => count === 1))
})

/** What each proxy makes of a `get` line with a key whose backend is dead. */
const FAILED = "SERVER_ERROR backend failure\r\n"
const DIALECTS = {
  "memcached's own": (parts: Array<string>) => parts.join("") + (parts.length === 1 ? "" : "END\r\n"),
  "mcrouter": (parts: Array<string>) => `${parts.filter((part) => part !== FAILED).join("")}${FAILED}`,
  "twemproxy": () => FAILED
}

describe.each(Object.entries(DIALECTS))("%s proxy with a dead backend", (_, failing) => {
  const start = Effect.gen(function*() {
    const answer = (line: string) => {
      const [op, ...words] = line.split(" ")
      if (op === "set") return words[0].startsWith("dead") ? FAILED : words.at(-1) === "noreply" ? "" : "STORED\r\n"
      if (!op.startsWith("get")) return ""
      const parts = words.map((key) =>
        key.startsWith("dead") ? FAILED : `VALUE ${key} 0 1${op === "gets" ? " 7" : ""}\r\nv\r\n`
      )
      return parts.includes(FAILED) ? failing(parts) : `${parts.join("")}END\r\n`
    }
    const { address } = yield* listener((socket) =>
      socket.on("data", (chunk) => socket.write(`${chunk}`.split("\r\n").map(answer).join("")))
    )
    return yield* MemcachedAscii.make({ servers: address })
  })
  const outcomes = (client, commands) =>
    Effect.map(client.batch(commands), (all) => all.map((each) => Either.merge(each)?._tag))

  test("a stored item is never a miss, and soon only the dead keys fail", function*() {
    const client = yield* start
    const commands = [["Get", "a"], ["Get", "dead"], ["Gets", "b"], ["Get", "c"], ["Get", "d"]].map(([_tag, key]) => ({
      _tag,
      key
    }))
    expect(yield* outcomes(client, commands)).not.toContain("None")
    expect(yield* outcomes(client, commands)).toEqual(["Some", "ServerError", "Some", "Some", "Some"])
  })

  test("the error of a noreply write is not taken for another's", function*() {
    const client = yield* start
    const both = Effect.andThen(client.set("dead", "v", { noreply: true }), client.set("live", "v"))
    yield* client.get("connect")
    expect((yield* fails("ProtocolError", both)).message).toContain("unknown")
    yield* both
  })
})
