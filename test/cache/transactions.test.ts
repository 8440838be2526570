// The cache in transactions of Effect's SQL client, on SQLite with one connection, as in Effect's SQLite drivers.
import { Codec, Memcached, MemcachedCache, MemcachedMemory } from "effect-memcached"
import Sqlite from "node-sqlite3-wasm"
import { expect } from "vitest"
import { counting, gated, promptly } from "../support/caches.js"
import { Context, Deferred, Effect, Fiber, semaphore } from "../support/effect.js"
import { Reactivity, SqlClient, Statement } from "../support/sql.js"
import { fails, logged, onEveryLayer, range, test, together, until } from "../support/test.js"

const database = Effect.gen(function*() {
  const db = yield* Effect.acquireRelease(
    Effect.sync(() => new Sqlite.Database()),
    (db) => Effect.sync(() => db.close())
  )
  db.exec("CREATE TABLE prices (sku TEXT, price TEXT); INSERT INTO prices VALUES ('a', '10'), ('b', '10')")
  const execute = (text, params) => Effect.sync(() => db.all(text, params))
  const permit = yield* semaphore(1)
  const acquirer = Effect.acquireRelease(permit.take(1), () => permit.release(1)).pipe(
    Effect.as({ execute, executeUnprepared: execute })
  )
  const options = { acquirer, compiler: Statement.makeCompilerSqlite(), driver: "sqlite", spanAttributes: [] }
  return yield* Effect.provide(SqlClient.make(options), Reactivity.layer)
})

const shop = (options = (_sql) => ({})) =>
  Effect.map(database, (sql) => {
    const lookups = { count: 0 }
    const lookup = (sku) =>
      Effect.suspend(
        () => (lookups.count++, Effect.map(sql`SELECT price FROM prices WHERE sku = ${sku}`, ([row]) => row.price))
      )
    const make = MemcachedCache.make({ name: "prices", codec: Codec.string, ttl: "1 hour", lookup, ...options(sql) })
    /** Raises the prices, runs an effect, and rolls back. */
    const rolledBack = (effect) =>
      Effect.flip(
        sql.withTransaction(Effect.flatMap(Effect.andThen(sql`UPDATE prices SET price = '99'`, effect), Effect.fail))
      )
    return { rolledBack, lookups, make, sql }
  })

onEveryLayer((test) => {
  test("what a transaction looks up is its own, and is gone with its rollback", function*({ another }) {
    const ways = [
      () => ({ name: "plain" }),
      () => ({ name: "local", local: { capacity: 10, ttl: "1 hour" } }),
      (sql) => ({
        name: "many",
        lookupMany: () => Effect.map(sql`SELECT * FROM prices`, (rows) => rows.map(Object.values))
      })
    ]
    for (const way of ways) {
      const { rolledBack, make, sql } = yield* shop(way)
      const [cache, remote] = [yield* make, yield* Effect.provideServiceEffect(make, Memcached, another)]
      const read = (cache) =>
        Effect.map(Effect.all([cache.get("a"), cache.getMany(["b"])]), ([a, map]) => [a, map.get("b")])
      expect(yield* rolledBack(Effect.all([read(cache), sql.withTransaction(read(cache))]))).toEqual([
        ["99", "99"],
        ["99", "99"]
      ])
      expect([yield* promptly(read(remote)), yield* read(cache)]).toEqual([["10", "10"], ["10", "10"]])
    }
  })

  test("a transaction that holds the only connection waits for no other caller's lookup", function*() {
    const { rolledBack, lookups, make } = yield* shop(() => ({ lockFor: "10 minutes" }))
    const cache = yield* make
    const begun = yield* Deferred.make()
    const others = yield* Effect.fork(Effect.andThen(Deferred.await(begun), together(50, () => cache.get("a"))))
    const stuck = Effect.andThen(Deferred.succeed(begun, undefined), until(() => lookups.count === 1))
    expect(yield* rolledBack(Effect.andThen(stuck, promptly(cache.get("a"))))).toBe("99")
    expect([new Set(yield* Fiber.join(others)), yield* cache.get("a"), lookups.count]).toEqual([
      new Set(["10"]),
      "10",
      2
    ])
  })
})

const inMemory = (making) => Effect.provideServiceEffect(making, Memcached, MemcachedMemory.make())

test("a transaction is served what is cached", function*() {
  const { rolledBack, make } = yield* shop()
  const cache = yield* inMemory(make)
  expect([yield* cache.get("a"), yield* logged(rolledBack(cache.get("a")))]).toMatchObject(["10", {
    value: "10",
    log: ""
  }])
})

test("an app that reads only in transactions is told once why nothing is stored, and the advice works", function*() {
  for (const [isolated, count, lines] of [
    [undefined, 20, [expect.stringMatching(/^WARN Cache prices .*transaction.*isolated: Effect\.succeed\(false\)/)]],
    [Effect.succeed(false), 1, []]
  ]) {
    const { lookups, make, sql } = yield* shop(() => ({ isolated }))
    const cache = yield* inMemory(make)
    const reads = yield* logged(Effect.forEach(range(20), () => sql.withTransaction(cache.get("a"))))
    expect([lookups.count, reads.lines]).toEqual([count, lines])
  }
})

test("an invalidation that is ensured after the commit runs though the caller is interrupted there", function*() {
  const { make, sql } = yield* shop()
  const cache = yield* inMemory(make)
  yield* cache.get("a")
  const committed = yield* Deferred.make()
  const writer = yield* sql.withTransaction(sql`UPDATE prices SET price = '20'`).pipe(
    Effect.andThen(Effect.andThen(Deferred.succeed(committed, undefined), Effect.never)),
    Effect.ensuring(Effect.ignore(cache.invalidate("a"))),
    Effect.fork
  )
  yield* Deferred.await(committed)
  expect(yield* cache.get("a")).toBe("10")
  yield* Fiber.interrupt(writer)
  expect(yield* cache.get("a")).toBe("20")
})

test("a cache that is made in a transaction does not keep it", function*() {
  const { rolledBack, lookups, make, sql } = yield* shop()
  const cache = yield* sql.withTransaction(inMemory(make))
  const begun = yield* Deferred.make()
  const outside = yield* Effect.fork(Effect.andThen(Deferred.await(begun), cache.get("a")))
  yield* rolledBack(Effect.andThen(Deferred.succeed(begun, undefined), until(() => lookups.count === 1)))
  expect(yield* Fiber.join(outside)).toBe("10")
})

test("isolated runs in the caller's fiber, only on a miss, and its caller neither waits, shares nor stores", function*() {
  const Preview = Context.GenericTag("preview")
  let asked = 0
  const isolated = Effect.map(Effect.serviceOption(Preview), ({ _tag }) => (asked++, _tag === "Some"))
  const { lookups, make, open } = yield* gated(2, { isolated })
  const cache = yield* inMemory(make)
  const preview = Effect.provideService(cache.get("k"), Preview, true)
  expect(yield* logged(preview)).toMatchObject({ value: "v1", log: "" })
  const shared = yield* Effect.fork(cache.get("k"))
  yield* until(() => lookups.count === 2)
  expect(yield* promptly(preview)).toBe("v3")
  yield* open
  expect([yield* Fiber.join(shared), yield* preview, asked]).toEqual(["v2", "v2", 3])
  yield* fails("InvalidArgument", inMemory(counting(undefined, { isolated: true }).make))
})

test("an isolated getMany runs one lookup at a time, so that a failure interrupts none", function*() {
  const events = []
  const lookup = (_, key) =>
    Effect.suspend(() => (events.push(key), Effect.sleep(key === "3" ? 1 : 10))).pipe(
      Effect.andThen(key === "3" ? Effect.fail("down") : Effect.succeed(key)),
      Effect.onInterrupt(() => Effect.sync(() => events.push("interrupted")))
    )
  for (const lookupMany of [undefined, () => Effect.succeed([])]) {
    const cache = yield* inMemory(counting(lookup, { isolated: Effect.succeed(true), lookupMany }).make)
    expect([yield* Effect.flip(cache.getMany(range(200).map(String))), events.splice(0)]).toEqual(["down", [..."0123"]])
  }
})

test("staleIfError hides no failure from a transaction", function*() {
  const down = () => Effect.fail("down")
  for (const lookupMany of [undefined, down]) {
    const { make, sql } = yield* shop(() => ({ ttl: "0 seconds", staleIfError: "1 hour", lookup: down, lookupMany }))
    const cache = yield* inMemory(make)
    yield* cache.set("a", "old")
    const failures = Effect.forEach([cache.get("a"), cache.getMany(["a"])], (read) => Effect.flip(read))
    expect([yield* sql.withTransaction(failures), yield* cache.get("a")]).toEqual([["down", "down"], "old"])
  }
})

test("inTransaction is the default, and an app's own test can be combined with it", function*() {
  const isolated = Effect.zipWith(MemcachedCache.inTransaction, Effect.succeed(false), (inSql, own) => inSql || own)
  const { rolledBack, make } = yield* shop(() => ({ isolated }))
  const cache = yield* inMemory(make)
  const read = Effect.all([MemcachedCache.inTransaction, cache.get("a")])
  expect([yield* rolledBack(read), yield* read]).toEqual([[true, "99"], [false, "10"]])
})
