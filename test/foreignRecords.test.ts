// Fields that the schema does not know stay with their own record, and never go to another.
import { Codec, Memcached, MemcachedMemory } from "effect-memcached"
import { expect, vi } from "vitest"
import { Effect, Option, Schema } from "./support/effect.js"
import { FOREIGN_JSON, recordOf } from "./support/foreign.js"
import { seeded } from "./support/random.js"
import { range, test } from "./support/test.js"

const { Array: List, Number: Num, String: Text, Struct } = Schema

/** The text that a modify leaves of a value's JSON. */
const textAfter = (schema, json, change, [codec, flags] = FOREIGN_JSON[0]) =>
  Effect.gen(function*() {
    yield* Memcached.set("k", JSON.stringify(json), { flags })
    yield* Codec.modify(codec(schema), "k", (old) => change(Option.getOrThrow(old)))
    return Option.getOrThrow(yield* Codec.get(Codec.string, "k"))
  }).pipe(Effect.provide(MemcachedMemory.layer()))

const jsonAfter = (...args: Parameters<typeof textAfter>) => Effect.map(textAfter(...args), (text) => JSON.parse(text))

const schemaOf = (json) =>
  typeof json === "object"
    ? Struct(Object.fromEntries(Object.entries(json).map(([name, part]) => [name, schemaOf(part)])))
    : { string: Text, number: Num, boolean: Schema.Boolean }[typeof json]

/** The places where a record may lie: the schema around it, and the value around it. */
const PLACES = {
  root: [(schema) => schema, (record) => record],
  field: [(schema) => Struct({ a: Struct({ b: schema }) }), (record) => ({ a: { b: record } })],
  list: [(schema) => Struct({ a: Struct({ b: List(schema) }) }), (record) => ({ a: { b: [record] } })],
  rows: [(schema) => List(List(schema)), (record) => [[record]]],
  map: [recordOf, (record) => ({ key: record })]
}
const ALL = Object.keys(PLACES)

test("a changed record keeps its unknown fields only where it is surely the same", function*() {
  const cases = [
    [{ id: 1 }, { id: 2 }, []],
    [{ id: 1, name: "a", owner_id: 1 }, { name: "b", owner_id: 2 }, ALL],
    [{ id: 1, type: "user" }, { type: "group" }, []],
    [{ _id: { oid: "a" }, n: 1 }, { _id: { oid: "b" } }, []],
    [{ qty: 1, sku: "a", gift: false }, { qty: 2, gift: true }, ALL],
    [{ qty: 1, sku: "a" }, { sku: "b" }, []],
    [{ qty: "1", sku: "7" }, { qty: "2" }, ALL],
    [{ qty: "1", sku: "7" }, { sku: "8" }, []],
    [{ pk: 1, name: "a" }, { pk: 2 }, []],
    [{ qty: 1, sku: 7 }, { qty: 2 }, ALL],
    [{ qty: 1, sku: 7 }, { sku: 8 }, []],
    [{ name: "a", userID: 1 }, { userID: 2 }, []],
    [{ name: "a", productid: 1 }, { productid: 2 }, []],
    [{ name: "a", paid: 1 }, { paid: 2 }, ALL],
    [{ product: { id: 1 }, qty: 1 }, { qty: 2 }, ALL],
    [{ product: { id: 1 }, qty: 1 }, { product: { id: 2 } }, ["root"]],
    [{ order_id: 1, product: "a" }, { product: "b" }, ["root"]],
    [{ handle: "ann" }, { handle: "bob" }, ["root"]],
    [{ name: "a", number: 1 }, { number: 2 }, ["root"]],
    [{ size: "M", n: 1 }, { n: 2 }, ["root", "map"]],
    [{ n: 1 }, { n: 2 }, ["root", "map"]]
  ]
  for (const [index, [old, change, keptIn]] of cases.entries()) {
    for (const [place, [around, wrap]] of Object.entries(PLACES)) {
      const [now, carrier] = [{ ...old, ...change }, FOREIGN_JSON[index % FOREIGN_JSON.length]]
      expect(
        yield* jsonAfter(around(schemaOf(old)), wrap({ ...old, secret: 1 }), () => wrap(now), carrier),
        `${JSON.stringify([old, change])} in ${place}`
      ).toEqual(wrap(keptIn.includes(place) ? { ...now, secret: 1 } : now))
    }
  }
})

test("a record that only gains a field, or fills one that was null, is the same", function*() {
  const Id = Schema.optional(Schema.NullOr(Num))
  for (const [old, change, keeps] of [
    [{ id: null, n: 1 }, { id: 4 }, true],
    [{ id: null, n: 1 }, { id: 4, n: 2 }, false],
    [{ user_id: null, n: 1 }, { user_id: 6 }, true],
    [{ user_id: 1, n: 1 }, { coupon_id: 3, n: 2 }, true],
    [{ user_id: 1, n: 1 }, { coupon_id: 3, user_id: 2 }, false],
    [{ user_id: 1, n: 1 }, { user_id: null }, false]
  ]) {
    for (const place of ["root", "list", "map"]) {
      const [[around, wrap], now] = [PLACES[place], { ...old, ...change }]
      const schema = around(Struct({ id: Id, user_id: Id, coupon_id: Id, n: Num }))
      expect(
        yield* jsonAfter(schema, wrap({ ...old, secret: 1 }), () => wrap(now)),
        `${JSON.stringify(now)} in ${place}`
      )
        .toEqual(wrap(keeps ? { ...now, secret: 1 } : now))
    }
  }
})

test("a map's values come, go and change, and the others keep their fields, wherever the map lies", function*() {
  const old = { a: { qty: 1, price: 1 }, b: { qty: 1, price: 2 }, c: { qty: 1, price: 3 } }
  const now = { a: { qty: 2 }, b: { qty: 1 }, "guest-id": { qty: 1 }, id: { qty: 1 } }
  for (const [around, wrap] of [PLACES.root, PLACES.field, PLACES.map]) {
    expect(yield* jsonAfter(around(recordOf(Struct({ qty: Num }))), wrap(old), () => wrap(now)))
      .toEqual(wrap({ ...now, a: { qty: 2, price: 1 }, b: old.b }))
  }
})

test("of a cart's lines, one goes, one comes and one changes", function*() {
  class Line extends Schema.Class("Line")({ sku: Text, qty: Num }) {}
  const line = (sku: string, qty: number, price?: number) => ({ sku, qty, price })
  const carts = [
    [[line("a", 1, 10), line("b", 2, 20)], [line("c", 1), line("b", 3, 20)]],
    [[line("a", 1, 10), line("b", 2, 20)], [line("b", 1, 20), line("a", 2, 10)]],
    // Lines with one sku are told apart only while none of them changes.
    [[line("a", 1, 10), line("a", 1, 20)], [line("b", 1), line("a", 1, 10), line("a", 1, 20)]],
    [[line("a", 1, 10), line("a", 1, 20)], [line("a", 1)]],
    [[line("a", 1, 10), line("a", 2, 20)], [line("a", 2), line("a", 3)]]
  ]
  for (const [old, now] of carts) {
    const change = () => ({ cart: { lines: now.map(({ qty, sku }) => new Line({ sku, qty })) } })
    expect(
      yield* jsonAfter(Struct({ cart: Struct({ lines: List(Line) }) }), { cart: { lines: old, coupon: 1 } }, change)
    )
      .toEqual({ cart: { lines: now, coupon: 1 } })
  }
})

test("nothing within a new record is the old one's, but the types of its numbers", function*() {
  const User = Struct({ id: Num, rate: Num, prefs: Struct({ theme: Text }), roles: List(Struct({ id: Num })) })
  const user = { id: 1, rate: 1.5, prefs: { theme: "dark", token: 1 }, roles: [{ id: 5, granted: true }] }
  expect(
    yield* textAfter(Struct({ user: User }), { user, csrf: 1 }, (old) => ({ user: { ...old.user, id: 2, rate: 2 } }))
  )
    .toBe(`{"user":{"id":2,"rate":2.0,"prefs":{"theme":"dark"},"roles":[{"id":5}]},"csrf":1}`)
})

test("no record ever carries another's unknown fields", function*() {
  const { below, pick } = seeded(11)
  for (const round of range(200)) {
    const name = pick(["id", "sku", "userId", "email", "handle", "pk"])
    const isText = below(2) === 0
    const isKnown = !["handle", "pk"].includes(name)
    const Node = Struct({
      qty: Num,
      [name]: isText ? Text : Num,
      child: Schema.optional(Schema.suspend(() => Node)),
      list: List(Schema.suspend(() => Node))
    })
    let count = 0
    const make = (depth: number, isStored: boolean) => {
      const own = isText ? `r${count++}` : count++
      const part = () => make(depth - 1, isStored)
      return {
        qty: below(2),
        [name]: own,
        secret: isStored ? own : undefined,
        child: depth > 0 && below(2) ? part() : undefined,
        list: range(depth > 0 ? below(4) : 0).map(part)
      }
    }
    const shuffled = (list) => list.map((node) => [below(3), node]).sort(([a], [b]) => a - b).map(([, node]) => node)
    const edit = (node) =>
      below(5) === 0 ? { ...make(1, false), qty: node.qty } : {
        ...node,
        qty: node.qty + below(2),
        child: node.child && edit(node.child),
        list: shuffled([
          ...node.list.filter(() => below(5) > 0).map(edit),
          ...range(below(2)).map(() => make(0, false))
        ])
      }
    const old = make(2, true)
    const now = edit(old)
    const { top } = yield* jsonAfter(Struct({ top: Node }), { top: old }, () => ({ top: now }), pick(FOREIGN_JSON))
    const check = (found, given, mustKeep: boolean) => {
      expect(found[name]).toBe(given[name])
      // Without an id of its own, a record is also known by the record in its field.
      const keeps = mustKeep && (name === "id" || given.child === undefined)
      expect(keeps ? [given.secret] : [given.secret, undefined], `round ${round}`).toContain(found.secret)
      if (given.child) check(found.child, given.child, keeps)
      given.list.forEach((node, index) => check(found.list[index], node, keeps))
    }
    check(top, now, isKnown)
  }
})

test("a modify handles no more JSON for a deep item than for a flat one", function*() {
  const Node = Struct({ id: Num, text: Text, n: Num, below: List(Schema.suspend(() => Node)) })
  const node = (id: number, below = []) => ({ id, text: "a".repeat(340), n: 1, secret: id, below })
  const raise = (old) => ({ ...old, n: 2, below: old.below.map(raise) })
  const charactersFor = function*(json) {
    const [stringify, parse] = [vi.spyOn(JSON, "stringify"), vi.spyOn(JSON, "parse")]
    const exit = yield* Effect.exit(textAfter(Node, json, raise, [Codec.json, 6]))
    const texts = [...stringify.mock.results.map(({ value }) => value), ...parse.mock.calls.map(([text]) => text)]
    stringify.mockRestore()
    parse.mockRestore()
    expect(yield* exit).toBe(JSON.stringify(raise(json)))
    return texts.reduce((sum, text) => sum + (text?.length ?? 0), 0)
  }
  const flat = yield* charactersFor(node(300, range(300).map((id) => node(id))))
  const deep = yield* charactersFor(range(300).reduce((below, id) => node(id, [below]), node(300)))
  expect(deep).toBeLessThan(2 * flat)
})
