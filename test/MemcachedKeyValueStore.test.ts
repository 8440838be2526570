import { KeyValueStore } from "@effect/platform"
import { expect } from "@effect/vitest"
import { Effect, Option, Schema } from "effect"
import { Memcached, MemcachedKeyValueStore } from "effect-memcached"
import { bytes, fails, onEveryLayer, together } from "./support/test.js"

const { none, some } = Option
const open = (options?: object) => Effect.provide(KeyValueStore.KeyValueStore, MemcachedKeyValueStore.layer(options))

onEveryLayer((test, layer) => {
  test("stores text and bytes under any string", function*() {
    const store = yield* open()
    const keys = ["", "/foo/bar", "a b", "a%20b", "\r\n", "\ud800", "k".repeat(1000), "k".repeat(1001)]
    yield* together(keys.length, (i) => store.set(keys[i], `${i}`))
    for (const [i, key] of keys.entries()) {
      expect([yield* store.get(key), yield* store.getUint8Array(key)]).toEqual([some(`${i}`), some(bytes(`${i}`))])
      yield* store.remove(key)
      expect([yield* store.has(key), yield* store.get(key)]).toEqual([false, none()])
    }
    yield* store.set("raw", Uint8Array.of(255))
    expect(yield* store.has("raw")).toBe(true)
    expect((yield* fails("SystemError", store.get("raw"))).reason).toBe("InvalidData")
    yield* fails("BadArgument", store.set("k", "v".repeat(2 ** 20)))
    yield* fails("BadArgument", store.get(undefined))
  })

  test("modify is atomic in all its forms, and leaves a missing key missing", function*() {
    const store = yield* open()
    expect([yield* store.modify("n", () => "x"), yield* store.has("n")]).toEqual([none(), false])
    yield* store.set("n", "0")
    const typed = store.forSchema(Schema.Number)
    const steps = [
      store.modify("n", (n) => `${Number(n) + 1}`),
      store.modifyUint8Array("n", (n) => bytes(`${Number(Buffer.from(n)) + 1}`)),
      typed.modify("n", (n) => n + 1)
    ]
    yield* together(60, (i) => steps[i % 3])
    expect(yield* typed.modify("n", (n) => n + 1)).toEqual(some(61))
    yield* fails("ParseError", store.forSchema(Schema.String).modify("n", String))
  })

  test("clear takes this store's keys only, for every client", function*({ another }) {
    const [store, other] = [yield* open({ name: "a" }), yield* open({ name: "a:" })]
    const twin = yield* Effect.provideServiceEffect(open({ name: "a" }), Memcached, another)
    yield* Effect.all([store.set("k", "1"), other.set("k", "2"), Memcached.set("k", "3")])
    expect(yield* twin.get("k")).toEqual(some("1"))
    yield* store.clear
    expect(yield* Effect.all([twin.get("k"), other.get("k"), Memcached.get("k")])).toEqual([
      none(),
      some("2"),
      some("3")
    ])
  })

  test("size is true, or fails with the reason", function*() {
    const store = yield* open()
    if (!layer.listsKeys) {
      for (const effect of [store.size, store.isEmpty]) {
        expect((yield* fails("SystemError", effect)).message).toContain("not available over")
      }
      return
    }
    yield* Memcached.set("foreign", "v")
    expect(yield* Effect.all([store.size, store.isEmpty])).toEqual([0, true])
    yield* Effect.all([store.set("a", "v"), store.set("b".repeat(500), "v")])
    expect(yield* Effect.all([store.size, store.isEmpty])).toEqual([2, false])
    yield* store.clear
    expect(yield* store.size).toBe(0)
  })

  test("takes a ttl, and refuses a bad one", function*() {
    const store = yield* open({ ttl: "0 seconds" })
    yield* store.set("k", "v")
    expect(yield* store.has("k")).toBe(false)
    yield* fails("InvalidArgument", open({ ttl: 60 }))
  })
})
