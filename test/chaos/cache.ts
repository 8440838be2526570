// Readers and writers of one cache on 4 clients and 3 real servers. Lookups are slow, fail, die and nest. Callers time
// out, and change what they get. The seed fixes the stream of choices; how they interleave is up to the machine.
import { Codec, Memcached, MemcachedCache } from "effect-memcached"
import { Cause, collections, Effect, Exit, Fiber, Option, Schema } from "../support/effect.js"
import { proxy } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { addresses, several } from "../support/servers.js"
import { eventually, range, together, until } from "../support/test.js"
import { faultsFor } from "./chaos.js"

const [CLIENTS, READERS, KEYS, TTL] = [4, 80, 6, 400]

/** Far beyond any lookup, and any wait for a lease that a fault has orphaned. */
const LEFT_WAITING = 15_000

const Shop = Schema.Struct({ shop: Schema.Number, tags: collections.setOf(Schema.String) })
/** The first member swallows the second, so each two keys have one JSON. */
const Key = Schema.Union(Shop, Schema.Struct({ ...Shop.fields, user: Schema.Boolean }))
const Row = Schema.Struct({ id: Schema.Number, version: Schema.Number })

const idOf = ({ shop, user }) => 2 * shop + (user ? 1 : 0)

/** No expiry rescues these. They are never `set`: one that has timed out may reach the server after any later write. */
const isLasting = (id: number) => id % 3 === 0

export const cacheChaos = (make, { faults, isEnough = (_report) => false, reads, seed }) =>
  Effect.scoped(Effect.gen(function*() {
    const [random, schedule] = [seeded(seed), seeded(seed + 1)]
    const { below, pick } = random
    const servers = yield* several(3)
    const wires = faults === 0 ? servers : yield* Effect.forEach(servers, (server) => proxy(server, { record: false }))
    const counts = { reads: 0, writes: 0, lookups: 0, failures: 0, interruptions: 0, faults: 0 }
    const report = Object.assign(counts, { oldValues: 0, wrongValues: 0, lostWrites: 0, leftWaiting: 0, defects: 0 })
    /** For each key: the version in the database, and the newest whose write to the cache has returned. */
    const rows = range(KEYS).map(() => ({ version: 0, announced: 0, writing: false }))
    const keyOf = (id: number) => ({
      shop: id >> 1,
      tags: new Set(pick(["ab", "ba"])),
      ...id % 2 === 1 && { user: true }
    })

    const query = (keys, first = Effect.void) =>
      Effect.suspend(() => {
        const pairs = keys.map((key) => [key, { id: idOf(key), version: rows[idOf(key)].version, secret: true }])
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
      const nested = idOf(key) > 0 && below(4) === 0 ? read(caches[client], [idOf(key) - 1]) : undefined
      return Effect.map(query([key], nested), ([[, value]]) => value)
    }

    const caches = yield* together(CLIENTS, (i) =>
      MemcachedCache.make({
        name: "chaos",
        key: Key,
        codec: Codec.json(Row),
        ttl: ({ id }) => isLasting(id) ? "1 hour" : `${TTL} millis`,
        lookup: lookup(i),
        ...[
          {},
          { lookupMany: query },
          { staleFor: "1 second", staleIfError: "1 second" },
          { staleFor: "1 second", refresh: "background" }
        ][i]
      }).pipe(
        Effect.provideServiceEffect(
          Memcached,
          make({ servers: addresses(wires), timeout: faults === 0 ? 10_000 : 250 })
        )
      ))

    const read = (cache, ids = [...new Set(range(below(4) === 0 ? 3 : 1).map(() => below(KEYS)))]) =>
      Effect.suspend(() => {
        const [keys, floors] = [ids.map(keyOf), ids.map((id) => rows[id].announced)]
        const values = keys.length === 1
          ? Effect.map(cache.get(keys[0]), (value) => new Map([[keys[0], value]]))
          : cache.getMany(keys)
        report.reads++
        return Effect.map(values, (values) =>
          ids.forEach((id, i) => {
            const value = values.get(keys[i])
            if (value.id !== id || !(value.version <= rows[id].version) || "secret" in value) report.wrongValues++
            else if (value.version < floors[i]) report.oldValues++
            value.id = -1
          }))
      })

    /** One writer to a key at a time, as a row's lock would have it. */
    const write = (cache, id = below(KEYS)) =>
      Effect.suspend(() => {
        const row = rows[id]
        if (row.writing) return Effect.void
        const version = ++row.version
        row.writing = true
        report.writes++
        const sets = below(2) === 0 && !isLasting(id)
        return Effect.match(sets ? cache.set(keyOf(id), { id, version }) : cache.invalidate(keyOf(id)), {
          onSuccess: () => Object.assign(row, { announced: version, writing: false }),
          onFailure: () => row.writing = false
        })
      })

    let running = true
    const worker = (step: (cache) => Effect.Effect<unknown, unknown>, pause: number) => (id: number) =>
      Effect.gen(function*() {
        while (running) {
          const exit = yield* Effect.exit(Effect.timeoutOption(step(caches[id % CLIENTS]), LEFT_WAITING))
          if (Exit.isSuccess(exit) && Option.isNone(exit.value)) report.leftWaiting++
          if (Exit.isFailure(exit) && !["down", "bug"].includes(Cause.squash(exit.cause))) report.defects++
          yield* Effect.sleep(below(pause))
        }
      })
    const impatiently = (cache) =>
      below(4) === 0 ? Effect.timeoutOption(read(cache), below(pick([8, 100]))) : read(cache)
    const startedAt = performance.now()
    const workers = yield* Effect.fork(
      Effect.all([together(READERS, worker(impatiently, 4)), together(CLIENTS, worker(write, 120))], { concurrency: 2 })
    )

    const kinds = faults === 0 ? [] : servers.flatMap((server, index) => faultsFor(server, wires[index], schedule))
    for (const step of range(Math.max(faults, 1))) {
      yield* until(() => isEnough(report) || report.reads >= (step + 1) * reads / Math.max(faults, 1), 1_000_000)
      if (faults > 0) yield* Effect.tap(schedule.pick(kinds)(), () => report.faults++)
    }
    running = false
    yield* Fiber.join(workers)

    // One more outage, with a write of each lasting key in it. The servers keep their items.
    const lasting = range(KEYS).filter(isLasting)
    if (faults > 0) {
      for (const _ of range(3)) yield* Effect.exit(read(caches[0], lasting))
      for (const wire of wires) wire.faults.silent = true
      yield* Effect.forEach(lasting, (id) => write(caches[1], id), { concurrency: "unbounded" })
      for (const wire of wires) wire.faults.silent = false
      for (const wire of wires) wire.reset()
    }
    for (const id of lasting) {
      const current = Effect.filterOrFail(
        Effect.sandbox(caches[0].get(keyOf(id))),
        ({ version }) => version === rows[id].version
      )
      if (!(yield* Effect.isSuccess(eventually(current, 5000)))) report.lostWrites++
    }
    // A key expires at most once in each ttl. After a failure each client may try for itself.
    const expiries = KEYS * Math.ceil((performance.now() - startedAt) / TTL)
    return { ...report, bound: KEYS + report.writes + expiries + report.interruptions + CLIENTS * report.failures }
  }))
