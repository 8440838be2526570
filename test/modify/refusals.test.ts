// A write that only the server refuses must not delete the item, or let the next modify start from nothing.
import { Memcached, MemcachedMeta } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Either, Option } from "../support/effect.js"
import { hasMeta, tcpLayers } from "../support/layers.js"
import { proxied, rewritingProxy } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { fails, range, test, together } from "../support/test.js"

const adding = (size: number) => (old) => Option.getOrElse(old, () => "") + "x".repeat(size)
const endOf = (outcome) => Either.merge(outcome)._tag ?? Either.merge(outcome).length

describe.each(tcpLayers)("$name", ({ make }) => {
  const withItem = Effect.gen(function*() {
    const client = yield* make({ servers: (yield* memcached({ args: ["-I", "512k"] })).address, timeout: "10 seconds" })
    yield* client.set("k", "v".repeat(520_000))
    return { client, size: Effect.map(Effect.flatten(client.get("k")), ({ length }) => length) }
  })

  for (const [count, intercepted] of [[3, false], [30, false], [30, true]]) {
    test(`${count} modifies that take an item past the server's limit${intercepted ? ", intercepted" : ""}`, function*() {
      const { client, size } = yield* withItem
      const calls = together(count, () => Effect.either(Memcached.modify("k", adding(2000))))
      const layer = Memcached.intercept((command, next) => next(command))
      const ends = yield* Effect.provideService(intercepted ? Effect.provide(calls, layer) : calls, Memcached, client)
      expect(ends.map(endOf).sort()).toEqual([522_000, 524_000, ...Array(count - 2).fill("ServerError")])
      expect(yield* size).toBe(524_000)
    })
  }

  test("no conditional write that is too large removes the item", function*() {
    const { client, size } = yield* withItem
    const { cas } = yield* Effect.flatten(client.gets("k"))
    const value = "x".repeat(600_000)
    for (const op of ["add", "replace", "append", "prepend"]) {
      yield* fails("ServerError", client[op]("k", value))
      yield* client[op]("k", value, { noreply: true })
      expect(yield* size).toBe(520_000)
    }
    for (const token of [cas, cas + 1n]) yield* fails("ServerError", client.cas("k", value, token))
    expect(yield* size).toBe(520_000)
  })
})

describe.runIf(hasMeta)("meta", () => {
  test("modifies whose coalesced write is refused for lack of memory all fail", function*() {
    // A full server deletes the item as it refuses. This one does so once.
    let isFull = true
    const { address } = yield* rewritingProxy(yield* memcached(), {
      request: (text) =>
        text.replace(/^ms k \d+ C.*\r\n.*/m, (write) => isFull ? (isFull = false, "md k O999") : write),
      reply: (text) => text.replace(/^HD +O999/m, "SERVER_ERROR out of memory storing object")
    })
    const client = yield* MemcachedMeta.make({ servers: address, timeout: "10 seconds" })
    yield* client.set("k", "old")
    const ends = yield* together(30, () => Effect.either(client.modify("k", adding(1))))
    expect(ends.map(endOf)).toEqual(Array(30).fill("ServerError"))
  })

  test("large conditional writes get their own replies, however those are split, and no invented one", function*() {
    const { client, wire } = yield* proxied(MemcachedMeta.make)
    const value = "v".repeat(2000)
    wire.faults.split = 1
    const adds = yield* client.batch(range(20).map((i) => ({ _tag: "Add", key: `k${i >> 1}`, value })))
    expect(adds.map(Either.isRight)).toEqual(range(20).map((i) => i % 2 === 0))
    wire.faults.tamper = (reply) => Buffer.concat([Buffer.from("STORED\r\n"), reply])
    yield* fails("ProtocolError", client.add("k0", value))
  })
})
