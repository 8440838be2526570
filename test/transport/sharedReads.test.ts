// Reads of one key within an event-loop iteration share their requests.
import { Codec, Command, Memcached } from "effect-memcached"
import { describe, expect, vi } from "vitest"
import { Effect, Either, Fiber, Option } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { proxied } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { bytes, fails, range, test, together, until } from "../support/test.js"

const timesIn = (text: string, word: string) => text.split(word).length - 1

describe.each(tcpLayers)("$name", ({ make }) => {
  test("eight reads of a hot key share a request, and those of a missing one too", function*() {
    const { client, wire } = yield* proxied(make)
    yield* client.set("hot-key", "é")
    wire.requests.length = 0
    const keys = range(600).map((i) => ["hot-key", "gone-key", `other${i}`][i % 3])
    const found = yield* together(600, (i) => client.get(keys[i]))
    expect(found).toEqual(keys.map((key) => key === "hot-key" ? Option.some("é") : Option.none()))
    expect(["hot-key", "gone-key"].map((key) => timesIn(wire.sent(), key))).toEqual([25, 25])
  })

  test("each read sees the writes before it, and none after it", function*() {
    const { client } = yield* proxied(make)
    const [random, model] = [seeded(7), new Map<string, string>()]
    const steps = range(5000).map((i) => {
      const [key, roll, value] = [`k${random.below(4)}`, random.below(40), `${i}`]
      if (roll === 0) return [Command.Delete.make({ key }), model.delete(key)]
      if (roll < 4) return [Command.Set.make({ key, value, noreply: roll === 1 }), void model.set(key, value)]
      return [(roll % 2 ? Command.Get : Command.Gets).make({ key }), model.get(key)]
    })
    const plain = (result) => {
      const found = Option.isOption(result) ? Option.getOrUndefined(result) : result
      return found?.cas > 0n ? new TextDecoder().decode(found.value) : found
    }
    const results = yield* client.batch(steps.map(([command]) => command))
    expect(results.map((result) => plain(Either.getOrThrow(result)))).toEqual(steps.map(([, expected]) => expected))
  })

  test("so many readers' copies of a large value are made a few at a time", function*() {
    const { client } = yield* proxied(make)
    yield* client.set("k", new Uint8Array(500_000))
    const copy = vi.spyOn(Buffer.prototype, "copy")
    yield* Effect.addFinalizer(() => Effect.sync(() => copy.mockRestore()))
    const copiesSoFar = () => copy.mock.calls.filter(([target]) => target.length === 500_000).length
    const seen = yield* together(100, () => Effect.map(client.getBytes("k"), copiesSoFar))
    expect([Math.min(...seen), Math.max(...seen)]).toEqual([8, 100])
  })

  test("a read never joins one that is on its way", function*() {
    const { client, server, wire } = yield* proxied(make)
    yield* client.set("k", "old")
    const release = wire.hold()
    const early = yield* Effect.fork(together(100, () => client.get("k")))
    yield* Effect.sleep(50)
    yield* server.raw("set k 0 0 3\r\nnew\r\n")
    const late = yield* Effect.fork(together(100, () => client.get("k")))
    yield* Effect.sleep(50)
    release()
    expect(yield* Fiber.join(late)).toEqual(Array(100).fill(Option.some("new")))
    yield* Fiber.join(early)
  })

  test("each caller owns its bytes, whichever way it reads them", function*() {
    const { client } = yield* proxied(make)
    yield* client.set("k", "abc")
    const readAndOverwrite = (value: Uint8Array) => [new TextDecoder().decode(value), value.fill(0)][0]
    const ways = [
      Effect.map(client.getBytes("k"), Option.map(readAndOverwrite)),
      client.get("k"),
      Effect.map(client.gets("k"), Option.map(({ value }) => readAndOverwrite(value))),
      Effect.map(Codec.get(Codec.bytes, "k"), Option.map(readAndOverwrite)),
      Codec.get(Codec.string, "k")
    ]
    const found = yield* Effect.provideService(together(100, (i) => ways[i % 5]), Memcached, client)
    expect(found).toEqual(Array(100).fill(Option.some("abc")))
    yield* client.set("k", Uint8Array.of(255))
    yield* together(100, () => fails("DecodeError", client.get("k")))
  })

  test("the others get their answer when the first is interrupted, and their error when the connection breaks", function*() {
    const { client, wire } = yield* proxied(make)
    yield* client.set("hot-key", bytes("v"))
    const start = Effect.gen(function*() {
      wire.requests.length = 0
      const fibers = range(80).map(() => Effect.runFork(client.get("hot-key")))
      yield* until(() => wire.requests.length > 0)
      expect(timesIn(wire.sent(), "hot-key")).toBe(10)
      yield* Effect.forEach(fibers.filter((_, i) => i % 2 === 0), Fiber.interrupt)
      // Long enough for the connection to release abandoned requests.
      yield* Effect.sleep(350)
      return fibers.filter((_, i) => i % 2 === 1)
    })
    const release = wire.hold()
    const answered = yield* start
    release()
    expect(yield* Effect.forEach(answered, Fiber.join)).toEqual(Array(40).fill(Option.some("v")))
    wire.faults.silent = true
    const broken = yield* start
    wire.reset()
    for (const fiber of broken) expect((yield* fails("ConnectionError", Fiber.join(fiber))).sent).toBe(true)
  })
})
