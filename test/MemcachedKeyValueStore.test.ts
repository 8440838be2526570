import { Memcached, MemcachedAscii, MemcachedKeyValueStore } from "effect-memcached"
import { expect } from "vitest"
import { Effect, KeyValueStore, MAJOR, Option, Schema } from "./support/effect.js"
import { proxy } from "./support/proxy.js"
import { seeded } from "./support/random.js"
import { addresses, several } from "./support/servers.js"
import { bytes, eventually, fails, found, onEveryLayer, range, test, together } from "./support/test.js"

const open = (options?: object) => Effect.provide(KeyValueStore.KeyValueStore, MemcachedKeyValueStore.layer(options))
const inMemory = Effect.provide(KeyValueStore.KeyValueStore, KeyValueStore.layerMemory)
const typedView = (store, schema) => MAJOR === 3 ? store.forSchema(schema) : KeyValueStore.toSchemaStore(store, schema)
const [BAD_ARGUMENT, FAILURE] = MAJOR === 3
  ? ["BadArgument", "SystemError"]
  : ["KeyValueStoreError", "KeyValueStoreError"]

onEveryLayer((test, layer) => {
  test("stores text and bytes under any string", function*() {
    const store = yield* open()
    const keys = ["", "/foo/bar", "a b", "a%20b", "\r\n", "\ud800", "k".repeat(1000), "k".repeat(1001)]
    yield* together(keys.length, (i) => store.set(keys[i], `${i}`))
    if (MAJOR === 4 && layer.listsKeys) expect((yield* store.keys).toSorted()).toEqual(keys.toSorted())
    for (const [i, key] of keys.entries()) {
      expect([yield* store.get(key), yield* store.getUint8Array(key)]).toEqual([found(`${i}`), found(bytes(`${i}`))])
      yield* store.remove(key)
      expect([yield* store.has(key), yield* store.get(key)]).toEqual([false, found()])
    }
    yield* store.set("raw", Uint8Array.of(255))
    expect(yield* store.has("raw")).toBe(true)
    if (MAJOR === 3) {
      const error = yield* fails(FAILURE, store.get("raw"))
      expect([error.reason, error.cause._tag]).toEqual(["InvalidData", "DecodeError"])
    } else expect(yield* store.get("raw")).toBe("/w==")
    yield* fails(BAD_ARGUMENT, store.set("k", "v".repeat(2 ** 20)))
    yield* fails(BAD_ARGUMENT, store.get(undefined))
  })

  test("modify sees what get gives, and no text is taken for base64", function*() {
    const store = yield* open()
    for (const text of ["Zm9v", "héllo 👋", "\ufeff\ufffd", ""]) {
      yield* store.set("k", text)
      const seen = yield* Effect.all([store.get("k"), store.getUint8Array("k"), store.modify("k", (old) => old)])
      expect(seen).toEqual([found(text), found(bytes(text)), found(text)])
    }
    const raw = Uint8Array.of(0, 42, 255, 128)
    yield* store.set("k", raw)
    expect(yield* store.getUint8Array("k")).toEqual(found(raw))
    const modify = store.modify("k", (old) => `${old}!`)
    if (MAJOR === 3) expect((yield* fails(FAILURE, modify)).reason).toBe("InvalidData")
    else {
      expect(yield* Effect.all([store.get("k"), modify, store.get("k")])).toEqual([
        "ACr/gA==",
        "ACr/gA==!",
        "ACr/gA==!"
      ])
    }
  })

  test("modify is atomic in all its forms, and leaves a missing key missing", function*({ another }) {
    const stores = [yield* open(), yield* Effect.provideServiceEffect(open(), Memcached, another)]
    const [store] = stores
    expect([yield* store.modify("n", () => "x"), yield* store.has("n")]).toEqual([found(), false])
    yield* store.set("n", "0")
    const steps = stores.flatMap((store) => [
      store.modify("n", (n) => `${Number(n) + 1}`),
      store.modifyUint8Array("n", (n) => bytes(`${Number(Buffer.from(n)) + 1}`)),
      // Effect 4's typed view is its own function, a get and a set.
      ...MAJOR === 3 ? [store.forSchema(Schema.Number).modify("n", (n) => n + 1)] : []
    ])
    yield* together(600, (i) => steps[i % steps.length])
    expect(yield* typedView(store, Schema.Number).modify("n", (n) => n + 1)).toEqual(Option.some(601))
    yield* fails(MAJOR === 3 ? "ParseError" : "SchemaError", typedView(store, Schema.String).modify("n", String))
  })

  test("clear takes this store's keys only, for every client", function*({ another }) {
    const [store, other] = [yield* open({ name: "a" }), yield* open({ name: "a:" })]
    const sameName = yield* Effect.provideServiceEffect(open({ name: "a" }), Memcached, another)
    yield* Effect.all([store.set("k", "1"), other.set("k", "2"), Memcached.set("k", "3")])
    expect(yield* sameName.get("k")).toEqual(found("1"))
    yield* store.clear
    expect(yield* Effect.all([sameName.get("k"), other.get("k"), Memcached.get("k")])).toEqual([
      found(),
      found("2"),
      Option.some("3")
    ])
  })

  test("size is true, or fails with the reason", function*() {
    const store = yield* open()
    if (!layer.listsKeys) {
      for (const effect of [store.size, store.isEmpty]) {
        expect((yield* fails(FAILURE, effect)).message).toContain("not available over")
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

  test("takes a ttl, which modify keeps, and refuses a bad one", function*() {
    const store = yield* open({ ttl: "0 seconds" })
    yield* store.set("k", "v")
    expect(yield* store.has("k")).toBe(false)
    yield* (yield* open()).set("k", "v")
    expect([yield* store.modify("k", () => "new"), yield* store.has("k")]).toEqual([found("new"), false])
    yield* fails("InvalidArgument", open({ ttl: 60 }))
  })

  test("every view of it behaves as that of Effect's memory store", function*() {
    const { below, pick } = seeded(5)
    const long = "p".repeat(200)
    const viewsOf = (store) => {
      const views = [store, ...["a/", "b/", long].map((prefix) => KeyValueStore.prefix(store, prefix))]
      return [...views, KeyValueStore.prefix(views[1], "b/")]
    }
    const [ours, theirs] = [viewsOf(yield* open()), viewsOf(yield* inMemory)]
    const steps = [
      (view, key, n) => Effect.asVoid(view.set(key, `${n}`)),
      (view, key, n) => Effect.asVoid(typedView(view, Schema.Number).set(key, n)),
      (view, key) => view.get(key),
      (view, key) => view.has(key),
      (view, key) => view.getUint8Array(key),
      (view, key) => typedView(view, Schema.Number).get(key),
      (view, key) => view.modify(key, (text) => `${Number(text) + 1}`),
      (view, key) => typedView(view, Schema.Number).modify(key, (n) => n + 1),
      (view, key) => Effect.asVoid(typedView(view, Schema.Number).remove(key))
    ]
    const listings = [(view) => view.size, (view) => view.isEmpty, (view) => Effect.asVoid(view.clear)]
    if (MAJOR === 4) {
      listings.push(
        (view) => Effect.map(view.keys, (keys) => keys.toSorted()),
        (view) => Effect.asVoid(view.clearPrefix("b"))
      )
    }
    for (const n of range(400)) {
      const [view, key] = [below(ours.length), pick(["k", "b/k", ""])]
      const step = pick(layer.listsKeys && n % 20 === 19 ? listings : steps)
      expect(yield* step(ours[view], key, n), `${n}: ${step}`).toEqual(yield* step(theirs[view], key, n))
    }
  })
})

test("with failover, what was removed during an outage stays removed, or the removal fails", function*() {
  const wires = yield* Effect.flatMap(several(3), (servers) => Effect.forEach(servers, (server) => proxy(server)))
  const client = yield* MemcachedAscii.make({ servers: addresses(wires), failover: true, timeout: "100 millis" })
  const store = yield* Effect.provideService(open(), Memcached, client)
  const keys = range(30).map(String)
  for (const wire of wires) {
    yield* Effect.forEach(keys, (key) => store.set(key, "v"))
    wire.faults.silent = true
    yield* eventually(client.getMany(range(100).map(String)))
    const removed = yield* Effect.filter(keys, (key) => Effect.isSuccess(store.remove(key)))
    expect(removed.length).toBeLessThan(keys.length)
    wire.faults.silent = false
    yield* eventually(client.version())
    expect(yield* Effect.filter(removed, store.has)).toEqual([])
  }
})
