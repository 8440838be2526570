// The atomic modify of forSchema, with schemas that run effects.
import { MemcachedKeyValueStore } from "effect-memcached"
import { expect } from "vitest"
import { Context, Effect, KeyValueStore, Option, Schema } from "./support/effect.js"
import { fails, onEveryLayer, range, together } from "./support/test.js"

const open = Effect.provide(KeyValueStore.KeyValueStore, MemcachedKeyValueStore.layer())
const Limit = Context.GenericTag("Limit")
const checkedBy = (check) => Schema.Number.pipe(Schema.filterEffect(check))
const belowLimit = checkedBy((n) => Effect.map(Limit, (limit) => n <= limit))

/** Runs `count` concurrent increments. Returns how often the function ran. */
const crowd = (view, count: number) =>
  Effect.gen(function*() {
    let runs = 0
    yield* view.set("n", 0)
    const results = yield* together(count, () => Effect.flatten(view.modify("n", (n) => (runs++, n + 1))))
    expect(results.sort((a, b) => a - b)).toEqual(range(count).map((i) => i + 1))
    expect(yield* view.get("n")).toEqual(Option.some(count))
    return runs
  }).pipe(Effect.provideService(Limit, count))

onEveryLayer((test) => {
  test("each of a crowd runs its function about once, through a prefix too", function*() {
    const store = yield* open
    for (const view of [store, KeyValueStore.prefix(store, "p:")]) {
      for (const count of [100, 1000]) expect(yield* crowd(view.forSchema(belowLimit), count)).toBeLessThan(1.2 * count)
    }
  })

  test("and at most about twice where the schema is too slow to share a write", function*() {
    const slow = checkedBy(() => Effect.as(Effect.sleep(3), true))
    expect(yield* crowd((yield* open).forSchema(slow), 100)).toBeLessThan(220)
  })

  test("a view that wraps the function still gets an atomic modify", function*() {
    const store = yield* open
    const wrapped = { ...store, modify: (key, f) => store.modify(key, (old) => f(old)) }
    yield* crowd(wrapped.forSchema(belowLimit), 10)
    expect(yield* crowd(wrapped.forSchema(Schema.Number), 100)).toBeLessThan(120)
  })

  test("a value that the schema refuses is a ParseError, and is not stored", function*() {
    const store = yield* open
    yield* store.set("n", "1")
    const view = store.forSchema(belowLimit)
    yield* fails("ParseError", Effect.provideService(view.modify("n", (n) => n + 1), Limit, 0))
    yield* fails("ParseError", store.forSchema(Schema.Int).modify("n", (n) => n / 2))
    expect([yield* store.get("n"), yield* view.modify("none", String)]).toEqual([Option.some("1"), Option.none()])
  })
})
