import { Command, Memcached } from "effect-memcached"
import { expect } from "vitest"
import { Effect, Either, Fiber, Option, Stream } from "../support/effect.js"
import { seeded } from "../support/random.js"
import { bytes, fails, onEveryLayer, range, slow, together } from "../support/test.js"
import { allLayersAndTls } from "../support/tls.js"

const { none, some } = Option
const item = (key: string) => Effect.map(Memcached.gets(key), Option.getOrThrow)

onEveryLayer((test, layer) => {
  test("prepends and appends, keeping the flags", function*() {
    yield* fails("NotStored", Memcached.prepend("tutorials", "redis"))
    yield* fails("NotStored", Memcached.append("tutorials", "!"))
    yield* Memcached.set("tutorials", "memcached", { flags: 7, ttl: "15 minutes" })
    yield* Memcached.prepend("tutorials", "redis")
    yield* Memcached.append("tutorials", bytes("!"))
    expect(yield* item("tutorials")).toMatchObject({ value: bytes("redismemcached!"), flags: 7 })
  })

  test("adds only what is missing, and replaces only what is there", function*() {
    yield* fails("NotStored", Memcached.replace("k", "0"))
    yield* Memcached.add("k", "1")
    expect((yield* fails("NotStored", Memcached.add("k", "2"))).message).toMatch(/Add of "k".*already/)
    expect(yield* Memcached.get("k")).toEqual(some("1"))
    yield* Memcached.replace("k", "3")
    expect(yield* Memcached.get("k")).toEqual(some("3"))
  })

  test("cas stores only under the current token, and token 0 is no wildcard", function*() {
    for (const token of [0n, 5n]) yield* fails("NotFound", Memcached.cas("k", "x", token))
    yield* Memcached.set("k", "a")
    const { cas } = yield* item("k")
    yield* Memcached.cas("k", "b", cas, { flags: 3 })
    for (const token of [cas, 0n, 2n ** 64n - 1n]) {
      yield* fails("Exists", Memcached.cas("k", "x", token))
      yield* Memcached.cas("k", "x", token, { noreply: true })
    }
    expect(yield* item("k")).toMatchObject({ value: bytes("b"), flags: 3 })
  })

  test("gives back any text and any bytes", function*() {
    const texts = [
      "",
      "naïve 日本語 🙂",
      "\uFEFFbom",
      "\uFFFD",
      "END\r\n",
      "VALUE x 0 1\r\n",
      "OK",
      "EN\r\n",
      "é".repeat(300)
    ]
    for (const text of texts) {
      yield* Memcached.set("clé:値", text)
      expect(yield* Memcached.get("clé:値")).toEqual(some(text))
      expect(yield* Memcached.getBytes("clé:値")).toEqual(some(bytes(text)))
    }
    const all = Uint8Array.from(range(256))
    yield* Memcached.set("k", all.subarray(1), { flags: 0xffffffff })
    expect(yield* item("k")).toMatchObject({ value: all.slice(1), flags: 0xffffffff })
    expect((yield* fails("DecodeError", Memcached.get("k"))).message).toMatch(/"k" with flags 4294967295/)
    yield* fails("DecodeError", Memcached.getMany(["k"], { partial: true }))
  })

  test("takes keys that look like protocol words, and the longest", function*() {
    for (const key of [
      "noreply",
      "noreply@shop",
      "END",
      "q",
      "O1",
      "-1",
      "HTTP/1.1",
      "__proto__",
      "k".repeat(250),
      "é".repeat(125)
    ]) {
      yield* Memcached.set(key, "1")
      expect(yield* Memcached.increment(key)).toBe(2n)
      expect(yield* Memcached.touch(key, { ttl: "1 hour" })).toBe(true)
      expect(yield* Memcached.getMany([key])).toEqual(new Map([[key, "2"]]))
      expect([yield* Memcached.delete(key), yield* Memcached.delete(key)]).toEqual([true, false])
    }
  })

  test("bytes belong to the caller, going in and coming out", function*() {
    const value = bytes("abc")
    yield* Memcached.get("connect")
    yield* Memcached.set("k", value, { noreply: true })
    value.fill(0)
    const [a, b] = yield* together(2, () => Effect.map(Memcached.getBytes("k"), Option.getOrThrow))
    a.fill(0)
    expect(b).toEqual(bytes("abc"))
    expect(b.buffer.byteLength).toBe(3)
    expect(yield* Memcached.get("k")).toEqual(some("abc"))
  })

  test("so does a list of keys, once the call has started", function*() {
    yield* Memcached.setMany({ a: "A", b: "B" })
    const keys = ["a", "b"]
    const reading = yield* Effect.fork(Memcached.execute({ _tag: "GetMany", keys }))
    yield* Effect.yieldNow()
    keys.reverse()
    expect(Object.fromEntries(yield* Fiber.join(reading))).toEqual({ a: "A", b: "B" })
  })

  test("a quiet failure reaches nobody, and quiet writes keep their order", function*() {
    yield* Memcached.setMany({ a: "A", b: "B" })
    yield* Memcached.add("a", "x", { noreply: true })
    yield* Memcached.replace("missing", "x", { noreply: true })
    yield* Memcached.prepend("missing", "x", { noreply: true })
    expect(yield* Memcached.get("b")).toEqual(some("B"))
    for (const i of range(100)) yield* Memcached.append("a", `${i},`, { noreply: true })
    yield* Memcached.set("c", "C")
    expect(yield* Memcached.get("a")).toEqual(some(`A${range(100).join()},`))
  })

  test("reads, writes and deletes many", function*() {
    const entries = range(1000).map((i) => [`k${i}`, `v${i}`] as const)
    yield* Memcached.setMany(entries, { flags: 9 })
    const asked = ["nope", ...entries.map(([key]) => key).reverse(), "k1"]
    expect([...yield* Memcached.getMany(asked)]).toEqual(entries.toReversed())
    expect((yield* Memcached.getsMany(new Set(["k2", "nope"]))).get("k2")).toEqual(yield* item("k2"))
    yield* Memcached.deleteMany(asked.slice(0, -3))
    expect([...(yield* Memcached.getMany(asked)).keys()]).toEqual(["k1", "k0"])
    expect(yield* Memcached.getMany([])).toEqual(new Map())
    yield* Memcached.setMany([])
  })

  test("an effect over a generator can run twice", function*() {
    yield* Memcached.set("a", "1")
    const read = Memcached.getMany(["a"].values())
    expect([(yield* read).size, (yield* read).size]).toEqual([1, 1])
  })

  test("counts exactly in 64 bits", function*() {
    yield* fails("NotFound", Memcached.increment("n"))
    yield* fails("NotFound", Memcached.decrement("n"))
    expect(yield* Memcached.increment("n", 5, { initial: 10 })).toBe(10n)
    expect(yield* Memcached.increment("n", 2 ** 40, { initial: 0 })).toBe(2n ** 40n + 10n)
    expect(yield* Memcached.decrement("n", 2n ** 63n)).toBe(0n)
    expect(yield* Memcached.increment("n", 2n ** 64n - 1n)).toBe(2n ** 64n - 1n)
    expect(yield* Memcached.increment("n", 2)).toBe(1n)
    for (const text of ["abc", "", "-5", "1.5", `${2n ** 64n}`]) {
      yield* Memcached.set("n", text)
      yield* fails("NonNumeric", Memcached.increment("n", 1, { initial: 0 }))
    }
  })

  test("a counter that many create at once loses no step", function*() {
    const counts = yield* together(100, () => Memcached.increment("n", 1, { initial: 1 }))
    expect(counts.map(Number).sort((a, b) => a - b)).toEqual(range(100).map((i) => i + 1))
  })

  test("modify loses no update and keeps the flags", function*() {
    const addOne = Memcached.modify("n", (old) => `${Number(Option.getOrElse(old, () => "0")) + 1}`)
    yield* together(100, () => addOne)
    expect(yield* Memcached.get("n")).toEqual(some("100"))
    yield* Memcached.set("n", "1", { flags: 4 })
    expect(yield* addOne).toBe("2")
    expect((yield* item("n")).flags).toBe(4)
  })

  const crowded = layer.name === "ascii" ? test : slow(test)
  crowded("3,000 modifies of one key from four clients all count, and a bad one fails alone", function*({ another }) {
    const clients = yield* together(4, () => another)
    const addOne = (old) => `${Number(Option.getOrElse(old, () => "0")) + 1}`
    const bad = { 100: () => JSON.parse("{"), 200: () => "\ud800", 2999: () => "9".repeat(2 ** 20) }
    const outcomes = yield* together(3000, (i) => Effect.either(clients[i % 4].modify("n", bad[i] ?? addOne)))
    const [failed, counts] = [outcomes.filter(Either.isLeft), outcomes.filter(Either.isRight)].map((all) =>
      all.map(Either.merge)
    )
    expect(failed.map(({ _tag }) => _tag)).toEqual(["InvalidArgument", "InvalidArgument", "ValueTooLarge"])
    expect(counts.map(Number).sort((a, b) => a - b)).toEqual(range(2997).map((i) => i + 1))
  })

  test("modifies that are interrupted leave the others of their key exact", function*() {
    const { below } = seeded(1)
    const ids = range(500)
    const add = (id: number) =>
      Effect.as(
        Memcached.modify("ids", (old) => `${Option.getOrElse(old, () => "")}${String.fromCharCode(256 + id)}`),
        id
      )
    const done = yield* together(
      500,
      (id) => Effect.delay(id % 2 ? add(id) : Effect.raceFirst(add(id), Effect.sleep(below(3))), below(30))
    )
    const stored = [...yield* Effect.flatten(Memcached.get("ids"))].map((letter) => letter.charCodeAt(0) - 256)
    expect(new Set(stored).size).toBe(stored.length)
    expect(ids.filter((id) => done[id] === id && !stored.includes(id))).toEqual([])
  })

  test("a batch keeps its order, and each command has its own outcome", function*() {
    const outcomes = yield* Memcached.batch([
      Command.Get.make({ key: "k" }),
      Command.Increment.make({ key: "k", initial: 7 }),
      Command.Get.make({ key: "k" }),
      Command.Add.make({ key: "k", value: "x" }),
      Command.Get.make({ key: "bad key" }),
      Command.Append.make({ key: "k", value: "0", noreply: true }),
      Command.GetMany.make({ keys: ["k", "other"] }),
      Command.Flush.make(),
      Command.Get.make({ key: "k" })
    ])
    expect(outcomes.map(Either.match({ onLeft: (error) => error._tag, onRight: (value) => value }))).toEqual(
      [none(), 7n, some("7"), "NotStored", "InvalidKey", undefined, new Map([["k", "70"]]), undefined, none()]
    )
    expect(yield* Memcached.batch([])).toEqual([])
  })

  test("tells each server's version and statistics", function*({ server }) {
    const name = server?.address ?? "memory"
    yield* Memcached.set("k", "v")
    const stats = (yield* Memcached.stats()).get(name)!
    expect(stats.get("curr_items")).toBe("1")
    expect(yield* Memcached.version()).toEqual(new Map([[name, stats.get("version")]]))
    expect((yield* Memcached.stats("settings")).get(name)!.get("item_size_max")).toBe("1048576")
    yield* fails("ServerError", Memcached.stats("nonsense"))
    expect(yield* Memcached.get("k")).toEqual(some("v"))
  })

  test("a prefix is sent, counted, and taken off", function*({ server }) {
    yield* Memcached.set("é", "v", { groupKey: "group" })
    expect(yield* Memcached.getMany(["é"], { groupKey: "group" })).toEqual(new Map([["é", "v"]]))
    yield* Memcached.set("k".repeat(245), "v")
    expect((yield* fails("KeyTooLong", Memcached.get("k".repeat(246)))).size).toBe(251)
    if (server) expect(yield* server.raw("get äpp:é\r\n")).toContain("\r\nv\r\n")
  }, { keyPrefix: "äpp:" })

  test("lists its keys, where the protocol can", function*({ server }) {
    const list = Effect.map(Stream.runCollect(Memcached.keys()), (keys) => [...keys].sort((a, b) => a.size - b.size))
    if (!layer.listsKeys) return yield* fails("Unsupported", list)
    if (server) yield* server.raw("set foreign 0 0 1\r\nx\r\n")
    yield* Memcached.set("a%é", "v")
    yield* Memcached.set("gone", "v", { ttl: "0 seconds" })
    yield* Memcached.set("b", "long value", { ttl: "1 hour", flags: 1, noreply: true })
    for (const [a, b, ...more] of yield* together(3, () => list)) {
      expect([a, more]).toEqual([{ key: "a%é", expiresAt: none(), size: 66 }, []])
      expect(b).toMatchObject({ key: "b", size: 76 })
      expect(Math.abs(b.expiresAt.value - Date.now() - 3_600_000)).toBeLessThan(30_000)
    }
  }, { keyPrefix: "p:" })
}, allLayersAndTls)
