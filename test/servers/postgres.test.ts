// The cache in transactions of a real PostgreSQL, where a query that fails or is cancelled aborts the whole transaction.
import * as PgClient from "@effect/sql-pg/PgClient"
import { Codec, Memcached, MemcachedAscii, MemcachedCache } from "effect-memcached"
import { afterAll, beforeAll, expect } from "vitest"
import { promptly } from "../support/caches.js"
import { Context, Deferred, Effect, Fiber, MAJOR, Option, Schema } from "../support/effect.js"
import { startPostgres } from "../support/postgres.js"
import { memcached } from "../support/servers.js"
import { Reactivity } from "../support/sql.js"
import { range, test, together, until } from "../support/test.js"

let postgres: Awaited<ReturnType<typeof startPostgres>> | undefined
beforeAll(async () => void (postgres = await startPostgres()))
afterAll(() => postgres?.stop())

/** Sets up a price of 10 and no orders. `make` builds a cache of the price, on an empty memcached. */
const shop = (maxConnections = 4) =>
  Effect.gen(function*() {
    const where = { host: "127.0.0.1", port: postgres.port, username: "postgres", database: "postgres" }
    const sql = yield* Effect.provide(PgClient.make({ ...where, maxConnections }), Reactivity.layer)
    yield* sql`DROP TABLE IF EXISTS prices, orders`
    yield* sql`CREATE TABLE prices AS SELECT '10'::text AS price`
    yield* sql`CREATE TABLE orders (id int)`
    const client = yield* MemcachedAscii.make({ servers: (yield* memcached()).address, timeout: "10 seconds" })
    const priceAfter = (seconds: number) =>
      Effect.map(sql.unsafe(`SELECT price FROM prices, pg_sleep(${seconds})`), ([row]) => row.price)
    const make = (options = {}) =>
      MemcachedCache.make({
        name: "prices",
        codec: Codec.string,
        ttl: "1 hour",
        lookup: () => priceAfter(0),
        ...options
      })
        .pipe(Effect.provideService(Memcached, client))
    /** Adds an order, runs an effect, and commits. */
    const ordering = (effect) => sql.withTransaction(Effect.andThen(sql`INSERT INTO orders VALUES (1)`, effect))
    const orders = Effect.map(sql`SELECT id FROM orders`, (rows) => rows.length)
    /** Sets the price, runs an effect, and rolls back. */
    const rolledBack = (price: string, effect) =>
      Effect.flip(
        sql.withTransaction(
          Effect.flatMap(Effect.andThen(sql`UPDATE prices SET price = ${price}`, effect), Effect.fail)
        )
      )
    return { make, ordering, orders, priceAfter, rolledBack, sql }
  })

/** A lookup that fails for the key "bad", outside the database, while a query for another key would be running. */
const failingLookup = (priceAfter) => (key: string) =>
  key === "bad"
    ? Effect.andThen(Effect.sleep(50), Effect.fail("no such item"))
    : priceAfter(key.startsWith("slow") ? 0.2 : 0)

const KEYS = ["slow 1", "slow 2", "bad", "slow 3"]

const isUsual = (key: string) => !key.startsWith("odd")

/** A key schema that rejects the "odd" keys, which are then looked up without the cache. */
const Picky = Schema.String.pipe(MAJOR === 3 ? Schema.filter(isUsual) : Schema.check(Schema.makeFilter(isUsual)))

const failingReads = {
  "a getMany": (make, lookup) => Effect.flatMap(make({ lookup }), (cache) => cache.getMany(KEYS)),
  "a getMany whose lookupMany leaves keys out": (make, lookup) =>
    Effect.flatMap(
      make({ lookup, lookupMany: ([first]) => Effect.map(lookup(first), (price) => [[first, price]]) }),
      (cache) => cache.getMany(KEYS)
    ),
  "a getMany of 1,000 keys": (make, lookup) =>
    Effect.flatMap(
      make({ lookup }),
      (cache) => cache.getMany([...range(700).map(String), ...KEYS, ...range(296).map((n) => `x${n}`)])
    ),
  "a getMany of keys that the schema refuses": (make, lookup) =>
    Effect.flatMap(
      make({ key: Picky, lookup: (key) => lookup(key.replace("odd ", "")) }),
      (cache) => cache.getMany(KEYS.map((key) => `odd ${key}`))
    ),
  "a getMany whose failing key alone is refused": (make, lookup) =>
    Effect.flatMap(
      make({ key: Picky, lookup: (key) => lookup(key.replace("odd ", "")) }),
      (cache) => cache.getMany(["slow 1", "odd bad", "odd slow 2", "slow 3"])
    ),
  "a getMany in another cache's lookup": (make, lookup) =>
    Effect.gen(function*() {
      const inner = yield* make({ lookup })
      const outer = yield* make({ name: "totals", lookup: () => Effect.as(inner.getMany(KEYS), "total") })
      return yield* outer.getMany(["a", "b"])
    })
}

for (const [name, read] of Object.entries(failingReads)) {
  test(`a transaction that handles a failed lookup of ${name} is committed`, function*() {
    const { make, ordering, orders, priceAfter } = yield* shop()
    const handled = Effect.flip(read(make, failingLookup(priceAfter)))
    // A driver cancels a query in the background, so the transaction goes on for a while.
    const outcome = yield* Effect.exit(ordering(Effect.tap(handled, () => Effect.sleep(100))))
    expect([yield* orders, outcome.value]).toEqual([1, "no such item"])
  })
}

const timeouts = {
  "statement_timeout": ({ priceAfter, sql }) => Effect.andThen(sql`SET LOCAL statement_timeout = 50`, priceAfter(5)),
  "Effect.timeout": ({ priceAfter }) => Effect.timeout(priceAfter(5), 50)
}

for (const [name, timingOut] of Object.entries(timeouts)) {
  test(`staleIfError hides no ${name} from a transaction`, function*() {
    const database = yield* shop()
    const { make, ordering, orders, priceAfter } = database
    let query = priceAfter(0)
    const options = { ttl: "20 millis", staleIfError: "1 hour", lookup: () => query }
    const cache = yield* make(options)
    const batched = yield* make({ ...options, lookupMany: () => Effect.as(query, []) })
    const stale = yield* make({ ...options, staleFor: "1 hour" })
    yield* cache.get("a")
    yield* Effect.sleep(40)
    query = timingOut(database)
    for (const read of [cache.get("a"), cache.getMany(["a"]), batched.getMany(["a"]), stale.get("a")]) {
      // The read itself must fail. A failed commit is not enough.
      const error = yield* Effect.flip(ordering(Effect.flatMap(read, (old) => Effect.fail({ _tag: `served ${old}` }))))
      expect([error._tag, yield* orders]).toEqual([expect.stringMatching(/^SqlError|^Timeout/), 0])
    }
    query = Effect.fail("down")
    expect(yield* cache.get("a")).toBe("10")
  })
}

test("an app's own isolated, combined with inTransaction, caches no row that is rolled back", function*() {
  const Preview = Context.GenericTag("Preview")
  const isolated = Effect.zipWith(
    MemcachedCache.inTransaction,
    Effect.serviceOption(Preview),
    (inSql, own) => inSql || Option.isSome(own)
  )
  const { make, rolledBack } = yield* shop()
  const cache = yield* make({ isolated })
  expect([yield* rolledBack("99", cache.get("a")), yield* cache.get("a")]).toEqual(["99", "10"])
  yield* Effect.provideService(cache.get("b"), Preview, true)
  expect(yield* cache.getOption("b")).toEqual(Option.none())
})

test("inTransaction is true in a transaction, its savepoints and its forks, and nowhere else", function*() {
  const { sql } = yield* shop()
  const { inTransaction } = MemcachedCache
  const inside = [
    inTransaction,
    sql.withTransaction(inTransaction),
    Effect.flatMap(Effect.fork(inTransaction), Fiber.join)
  ]
  expect(yield* Effect.all([inTransaction, sql.withTransaction(Effect.all(inside)), inTransaction]))
    .toEqual([false, [true, true, true], false])
})

test("what a transaction looks up is not stored, in the process or on the server", function*() {
  const { make, priceAfter, rolledBack } = yield* shop()
  const lookupMany = (keys) => Effect.map(priceAfter(0), (price) => keys.map((key) => [key, price]))
  for (const options of [{}, { name: "local", local: { capacity: 9, ttl: "1 hour" } }, { name: "many", lookupMany }]) {
    const cache = yield* make(options)
    const read = Effect.all([
      cache.get("a"),
      Effect.map(cache.getMany(["b"]), (map) => map.get("b")),
      cache.refresh("c")
    ])
    expect(yield* rolledBack("99", read)).toEqual(["99", "99", "99"])
    expect(yield* Effect.forEach(["a", "b", "c"], (key) => cache.get(key))).toEqual(["10", "10", "10"])
  }
})

test("a refresh in the background runs outside the transaction that started it", function*() {
  const { make, priceAfter, rolledBack } = yield* shop()
  const seen: Array<string> = []
  const lookup = () => Effect.tap(priceAfter(0), (price) => Effect.sync(() => seen.push(price)))
  const cache = yield* make({ ttl: "20 millis", staleFor: "1 hour", refresh: "background", lookup })
  yield* cache.get("a")
  yield* Effect.sleep(40)
  yield* rolledBack("99", Effect.andThen(cache.get("a"), until(() => seen.length === 2)))
  expect(seen).toEqual(["10", "10"])
})

test("a transaction's lookup is not shared with callers that come meanwhile", function*() {
  const { make, priceAfter, rolledBack } = yield* shop()
  const latch = yield* Deferred.make()
  let waiting = false
  const stall = Effect.suspend(() => (waiting = true, Deferred.await(latch)))
  const cache = yield* make({
    lockFor: "10 minutes",
    lookup: () => Effect.tap(priceAfter(0), (price) => price === "99" ? stall : Effect.void)
  })
  const writer = yield* Effect.fork(rolledBack("99", cache.get("a")))
  yield* until(() => waiting)
  expect(new Set(yield* promptly(together(50, () => cache.get("a"))))).toEqual(new Set(["10"]))
  yield* Deferred.succeed(latch, undefined)
  expect([yield* Fiber.join(writer), yield* cache.get("a")]).toEqual(["99", "10"])
})

test("a transaction that holds the only connection waits for no other caller's lookup", function*() {
  const { make, priceAfter, rolledBack } = yield* shop(1)
  let lookups = 0
  const cache = yield* make({ lockFor: "10 minutes", lookup: () => (lookups++, priceAfter(0)) })
  const begun = yield* Deferred.make()
  const outside = yield* Effect.fork(Effect.andThen(Deferred.await(begun), cache.get("a")))
  const stuck = Effect.andThen(Deferred.succeed(begun, undefined), until(() => lookups === 1))
  expect([yield* rolledBack("99", Effect.andThen(stuck, promptly(cache.get("a")))), yield* Fiber.join(outside)])
    .toEqual(["99", "10"])
})

test("a savepoint takes its lookups' rows and failed queries with it, and the transaction goes on", function*() {
  const { make, ordering, orders, priceAfter, rolledBack, sql } = yield* shop()
  const cache = yield* make({ lookup: (key) => key === "bad" ? sql`SELECT 1 / 0` : priceAfter(0) })
  const seen = yield* ordering(Effect.all([
    rolledBack("99", cache.get("a")),
    Effect.map(Effect.flip(sql.withTransaction(cache.getMany(["a", "bad", "b"]))), ({ _tag }) => _tag),
    cache.get("a")
  ]))
  expect([seen, yield* orders, yield* cache.getOption("a")]).toEqual([["99", "SqlError", "10"], 1, Option.none()])
})
