import { type Memcached, MemcachedMemory } from "effect-memcached"
import fc from "fast-check"
import { describe, expect } from "vitest"
import { Duration, Effect, Either, Option } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { memcached } from "../support/servers.js"
import { bytes, slow, test } from "../support/test.js"
import { networkLayersAndTls } from "../support/tls.js"

const key = fc.constantFrom("a", "b", "é", "a", "b", "bad key")
const ttl = fc.constantFrom(undefined, undefined, "1 hour", "90 days", "0 seconds")
const noreply = fc.boolean()
const storing = { ttl, noreply, flags: fc.constantFrom(undefined, 1, 0xffffffff) }

// memcached 1.6.18 reads past the end of a counter, into what earlier items left there: for digits after a blank value,
// and for a minus sign after a number from 2^63 up. So no value is blank, and such numbers never meet a minus sign.
const BLANK = /^[ \t-\r]+$/
const MIXES = [
  { mix: "signed numbers", texts: ["-0", "-5"], numbers: [2n ** 40n], avoid: BLANK },
  {
    mix: "64-bit numbers",
    texts: [`${2n ** 64n - 1n}`],
    numbers: [2n ** 63n, 2n ** 64n - 1n],
    avoid: new RegExp(`-|${BLANK.source}`)
  }
]

const commands = (tags: Array<string>, fields: object) => fc.record({ _tag: fc.constantFrom(...tags), ...fields })
const commandOf = ({ avoid, numbers, texts }: typeof MIXES[number], supportsTtl: boolean) => {
  const number = fc.constantFrom(0, 1, 99, ...numbers)
  const value = fc.oneof(
    fc.constantFrom("", "0", "9", "100", "007", " 12", "12 x", "+3", "1.5", "END\r\n", ...texts),
    fc.fullUnicodeString({ maxLength: 8 }),
    fc.uint8Array({ maxLength: 8 })
  ).filter((value) => !avoid.test(Buffer.from(value).toString("latin1")))
  return fc.oneof(
    { weight: 4, arbitrary: commands(["Set", "Add", "Replace"], { key, value, ...storing }) },
    { weight: 3, arbitrary: commands(["Get", "GetBytes", "Gets", "Gets", "Delete"], { key }) },
    ...supportsTtl ? [commands(["TimeToLive"], { key })] : [],
    commands(["Append", "Prepend"], { key, value, noreply }),
    commands(["Cas"], { key, value, ...storing, token: fc.constantFrom("last", "last", 0n, 2n ** 60n) }),
    commands(["Touch", "GetAndTouch"], { key, ttl }),
    commands(["Increment", "Decrement"], { key, by: number, ttl, initial: fc.option(number, { nil: undefined }) }),
    commands(["GetMany", "GetsMany", "DeleteMany"], { keys: fc.array(key, { maxLength: 4 }) }),
    commands(["SetMany"], { entries: fc.array(fc.tuple(key, value), { maxLength: 3 }), ...storing })
  )
}

/** Each side has tokens of its own, so they are used but not compared. Times are compared in hours. */
const play = (client: Memcached, sequence: Array<any>) =>
  Effect.gen(function*() {
    yield* client.flush()
    const tokens = new Map<string, bigint>()
    const plain = (key: string, result: any) => {
      if (result instanceof Map) return [...result].map(([key, value]) => [key, plain(key, value)])
      if (Option.isOption(result)) return Option.map(result, (value) => plain(key, value))
      if (Duration.isDuration(result)) return Math.round(Duration.toMillis(result) / 3_600_000)
      if (result?.cas === undefined) return result
      tokens.set(key, result.cas)
      return { ...result, cas: undefined }
    }
    return yield* Effect.forEach(
      [...sequence, { _tag: "GetsMany", keys: ["a", "b", "é"] }],
      (next) =>
        client.execute(next.token === "last" ? { ...next, token: tokens.get(next.key) ?? 0n } : next).pipe(
          Effect.either,
          Effect.map(Either.match({ onLeft: (error) => error.message, onRight: (result) => plain(next.key, result) }))
        )
    )
  })

describe.each(networkLayersAndTls)("$name", (layer) => {
  const sequences = layer.name === "ascii" ? test : slow(test)
  for (const mix of MIXES) {
    sequences(`random command sequences with ${mix.mix} give the same results as in memory`, function*() {
      // A background thread that holds an item keeps the server from padding a counter in place. Roomy chunks end in
      // zeros, so reading past a counter never reaches the pointers of the next one.
      const args = ["-o", "no_lru_maintainer,no_lru_crawler", "-n", "1024"]
      const server = yield* layer.start({ args })
      const real = yield* layer.make({ servers: server.address, timeout: "10 seconds" })
      const memory = yield* MemcachedMemory.make()
      const property = fc.asyncProperty(
        fc.array(commandOf(mix, !layer.name.includes("binary")), { minLength: 10, maxLength: 50 }),
        async (sequence) => {
          expect(await Effect.runPromise(play(real, sequence))).toEqual(await Effect.runPromise(play(memory, sequence)))
        }
      )
      yield* Effect.promise(() => fc.assert(property, { seed: 11211, numRuns: 200 }))
    })
  }
})

test("what any layer writes, every other reads", function*() {
  const server = yield* memcached({ udp: true })
  const clients = yield* Effect.forEach(networkLayers, ({ make }) => make({ servers: server.address }))
  for (const [index, writer] of clients.entries()) {
    const text = `\uFEFFnaïve 日本語 🙂 ${index}`
    yield* writer.set("clé", text, { flags: 2 ** 31 + index })
    const items = yield* Effect.forEach(clients, (reader) => Effect.flatten(reader.gets("clé")))
    for (const item of items) expect(item).toEqual({ value: bytes(text), flags: 2 ** 31 + index, cas: items[0].cas })
    expect(yield* server.raw("get clé\r\n")).toContain(`\r\n${Buffer.from(text).toString("latin1")}\r\n`)
  }
})
