// The cache's chaos run: readers and writers on 4 clients and 3 real servers. Lookups are slow, fail, die and nest.
// Callers time out, and mutate their results. A mixed run adds tags, versions, chunks, a local tier and refreshes. The
// seed fixes the random choices, but not how they interleave.
import { Codec, Memcached, MemcachedCache } from "effect-memcached"
import { isDeepStrictEqual } from "node:util"
import { Cause, collections, Effect, Exit, Fiber, Option, Schema } from "../support/effect.js"
import { proxy } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { addresses, several } from "../support/servers.js"
import { eventually, range, together, until } from "../support/test.js"
import { faultsFor } from "./chaos.js"

const [CLIENTS, READERS, KEYS, TTL] = [4, 80, 6, 400]

/**
 * A call that takes this long is stuck. It is far beyond any lookup, and any wait for a lease that a fault has
 * orphaned.
 */
const STUCK_AFTER_MILLIS = 15_000

const Shop = Schema.Struct({ shop: Schema.Number, tags: collections.setOf(Schema.String) })
/** The first member also matches keys of the second, so each pair of keys encodes to the same JSON. */
const Key = Schema.Union(Shop, Schema.Struct({ ...Shop.fields, user: Schema.Boolean }))
const Row = Schema.Struct({ id: Schema.Number, version: Schema.Number, by: Schema.Number, filler: Schema.String })

const idOf = ({ shop, user }) => 2 * shop + (user ? 1 : 0)

/**
 * Keys with a long ttl, so that no expiry hides a lost invalidation. They are never `set`, since a set that has timed
 * out may reach the server after any later write.
 */
const isLongLived = (id: number) => id % 3 === 0

/** Each client's version in a mixed run. */
const VERSIONS = [undefined, 1, 1, undefined]

/** Every other version takes three chunks, and each chunk shows which key and version it belongs to. */
const fillerOf = (id: number, version: number) => `${id}:${version} `.repeat(version % 2 === 0 ? 400 : 1)

/** Runs until `reads` reads are made or `isEnough` holds. Returns the counts, and `bound`, the most lookups allowed. */
export const cacheChaos = (make, { faults, isEnough = (_report) => false, mixed = false, reads, seed }) =>
  Effect.scoped(Effect.gen(function*() {
    const [random, schedule] = [seeded(seed), seeded(seed + 1)]
    const { below, pick } = random
    const servers = yield* several(3)
    const wires = faults === 0 ? servers : yield* Effect.forEach(servers, (server) => proxy(server, { record: false }))
    const counts = { reads: 0, writes: 0, refreshes: 0, lookups: 0, failures: 0, interruptions: 0, faults: 0 }
    const report = Object.assign(counts, { oldValues: 0, wrongValues: 0, lostWrites: 0, leftWaiting: 0, defects: 0 })
    /** For each key: the version in the database, and the newest whose write to the cache has returned. */
    const rows = range(KEYS).map(() => ({ version: 0, announced: 0, writing: false }))
    /** The newest version that each client's local tier must know, since it sees only its own client's writes. */
    const seenByClient = range(CLIENTS).map(() => rows.map(() => 0))
    const hasLocal = (client: number) => mixed && client % 3 === 2
    const versionOf = (client: number) => mixed && VERSIONS[client] || 0
    const rowOf = (client: number, id: number, version: number) => ({
      id,
      version,
      by: versionOf(client),
      filler: mixed ? fillerOf(id, version) : ""
    })
    const keyOf = (id: number) => ({
      shop: id >> 1,
      tags: new Set(pick(["ab", "ba"])),
      ...id % 2 === 1 && { user: true }
    })

    const query = (client: number, keys, first = Effect.void) =>
      Effect.suspend(() => {
        const pairs = keys.map((key) => [key, { ...rowOf(client, idOf(key), rows[idOf(key)].version), secret: true }])
        const ending = [Effect.fail("down"), Effect.fail("down"), Effect.die("bug")][below(50)] ?? Effect.succeed(pairs)
        const work = Effect.delay(ending, below(10) === 0 ? below(150) : below(10))
        report.lookups += keys.length
        return Effect.andThen(first, below(10) === 0 ? Effect.uninterruptible(work) : work)
      }).pipe(
        Effect.onError((cause) =>
          Effect.sync(() =>
            report[Cause.isFailure(cause) || Cause.isDie(cause) ? "failures" : "interruptions"] += keys.length
          )
        )
      )

    const lookup = (client: number) => (key) => {
      const nested = idOf(key) > 0 && below(4) === 0 ? read(client, [idOf(key) - 1]) : undefined
      return Effect.map(query(client, [key], nested), ([[, value]]) => value)
    }

    const options = { servers: addresses(wires), timeout: faults === 0 ? 10_000 : 250, maxItemSize: 1024 }
    const clients = yield* together(CLIENTS, () => make(options))
    const caches = yield* together(CLIENTS, (i) =>
      MemcachedCache.make({
        name: "chaos",
        key: Key,
        codec: Codec.json(Row),
        ttl: ({ id }) => isLongLived(id) ? "1 hour" : `${TTL} millis`,
        lookup: lookup(i),
        ...[
          {},
          { lookupMany: (keys) => query(i, keys) },
          { staleFor: "1 second", staleIfError: "1 second" },
          { staleFor: "1 second", refresh: "background" }
        ][i],
        ...mixed && { tags: ({ shop }) => [`${shop}`, "all"], version: VERSIONS[i], maxValueSize: 10_000 },
        ...hasLocal(i) && { local: { capacity: KEYS, ttl: "50 millis" } }
      }).pipe(Effect.provideService(Memcached, clients[i])))

    const read = (client: number, ids = [...new Set(range(below(4) === 0 ? 3 : 1).map(() => below(KEYS)))]) =>
      Effect.suspend(() => {
        const [cache, keys] = [caches[client], ids.map(keyOf)]
        const minVersions = ids.map((id) => hasLocal(client) ? seenByClient[client][id] : rows[id].announced)
        const refreshes = mixed && keys.length === 1 && below(100) === 0
        const values = keys.length === 1
          ? Effect.map(cache[refreshes ? "refresh" : "get"](keys[0]), (value) => new Map([[keys[0], value]]))
          : cache.getMany(keys)
        report.reads++
        if (refreshes) report.refreshes++
        return Effect.map(values, (values) =>
          ids.forEach((id, i) => {
            const value = values.get(keys[i])
            const isRight = isDeepStrictEqual({ ...value }, rowOf(client, id, value.version))
            if (!isRight || !(value.version <= rows[id].version)) report.wrongValues++
            else if (value.version < minVersions[i]) report.oldValues++
            if (!hasLocal(client)) value.id = -1
          }))
      })

    /** One writer to a key at a time, as under a row lock. A shop's tag invalidates both its keys. */
    const write = (client: number, id = below(KEYS)) =>
      Effect.suspend(() => {
        const byTag = mixed && below(2) === 0
        const ids = byTag ? [id, id ^ 1] : [id]
        if (ids.some((id) => rows[id].writing)) return Effect.void
        for (const id of ids) Object.assign(rows[id], { version: rows[id].version + 1, writing: true })
        report.writes += ids.length
        const change = byTag
          ? Effect.provideService(MemcachedCache.invalidateTags([`${id >> 1}`]), Memcached, clients[client])
          : below(2) === 0 && !isLongLived(id)
          ? caches[client].set(keyOf(id), rowOf(client, id, rows[id].version))
          : caches[client].invalidate(keyOf(id))
        return Effect.map(Effect.isSuccess(change), (isDone) => {
          for (const id of ids) {
            if (isDone) seenByClient[client][id] = rows[id].announced = rows[id].version
            rows[id].writing = false
          }
        })
      })

    let running = true
    const worker = (step: (client: number) => Effect.Effect<unknown, unknown>, pause: number) => (id: number) =>
      Effect.gen(function*() {
        while (running) {
          const exit = yield* Effect.exit(Effect.timeoutOption(step(id % CLIENTS), STUCK_AFTER_MILLIS))
          if (Exit.isSuccess(exit) && Option.isNone(exit.value)) report.leftWaiting++
          if (Exit.isFailure(exit) && !["down", "bug"].includes(Cause.squash(exit.cause))) report.defects++
          yield* Effect.sleep(below(pause))
        }
      })
    const readWithTimeout = (client: number) =>
      below(4) === 0 ? Effect.timeoutOption(read(client), below(pick([8, 100]))) : read(client)
    const startedAt = performance.now()
    const workers = yield* Effect.fork(
      Effect.all([together(READERS, worker(readWithTimeout, 4)), together(CLIENTS, worker(write, 120))], {
        concurrency: 2
      })
    )

    const kinds = faults === 0 ? [] : servers.flatMap((server, index) => faultsFor(server, wires[index], schedule))
    for (const step of range(Math.max(faults, 1))) {
      yield* until(() => isEnough(report) || report.reads >= (step + 1) * reads / Math.max(faults, 1), 1_000_000)
      if (faults > 0) yield* Effect.tap(schedule.pick(kinds)(), () => report.faults++)
    }
    running = false
    yield* Fiber.join(workers)

    // A final outage, during which each long-lived key is written. The servers keep their items.
    const longLived = range(KEYS).filter(isLongLived)
    if (faults > 0) {
      for (const _ of range(3)) yield* Effect.exit(read(0, longLived))
      for (const wire of wires) wire.faults.silent = true
      yield* Effect.forEach(longLived, (id) => write(1, id), { concurrency: "unbounded" })
      for (const wire of wires) wire.faults.silent = false
      for (const wire of wires) wire.reset()
    }
    for (const id of longLived) {
      const current = Effect.filterOrFail(
        Effect.sandbox(caches[0].get(keyOf(id))),
        ({ version }) => version === rows[id].version
      )
      if (!(yield* Effect.isSuccess(eventually(current, 5000)))) report.lostWrites++
    }
    // A key expires at most once in each ttl. After a failure each client may try for itself.
    const expiries = KEYS * Math.ceil((performance.now() - startedAt) / TTL)
    const bound = KEYS + report.writes + expiries + report.interruptions + CLIENTS * report.failures
    // The versioned caches also look a key up again when the unversioned ones lease it, and when they store it.
    return { ...report, bound: mixed ? 4 * (bound + report.refreshes) : bound }
  }))
