// Readers and writers of one cache on 4 clients and 3 real servers, with slow, failing and interrupted lookups.
// The seed fixes the stream of choices; how they interleave is up to the machine.
import { Codec, Memcached, MemcachedCache } from "effect-memcached"
import { Cause, Effect, Exit, Fiber, Option } from "../support/effect.js"
import { proxy } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { addresses, several } from "../support/servers.js"
import { range, together, until } from "../support/test.js"
import { faultsFor } from "./chaos.js"

const [CLIENTS, READERS, KEYS, TTL] = [4, 80, 6, 400]

/** Far beyond any lookup, and any wait for a lease that a fault has orphaned. */
const LEFT_WAITING = 15_000

export const cacheChaos = (make, { faults, reads, seed }) =>
  Effect.scoped(Effect.gen(function*() {
    const [random, schedule] = [seeded(seed), seeded(seed + 1)]
    const { below, pick } = random
    const servers = yield* several(3)
    const wires = faults === 0 ? servers : yield* Effect.forEach(servers, (server) => proxy(server, { record: false }))
    const counts = { reads: 0, writes: 0, lookups: 0, failures: 0, interruptions: 0, faults: 0 }
    const report = Object.assign(counts, { oldValues: 0, wrongValues: 0, leftWaiting: 0, defects: 0 })
    /** For each key: the version in the database, and the newest whose write to the cache has returned. */
    const rows = new Map(range(KEYS).map((i) => [`k${i}`, { version: 0, announced: 0, writing: false }]))
    const key = () => `k${below(KEYS)}`

    const query = (keys: ReadonlyArray<string>) =>
      Effect.suspend(() => {
        const pairs = keys.map((key) => [key, `${key} ${rows.get(key).version}`])
        const fails = below(25) === 0
        report.lookups += keys.length
        const ending = Effect.suspend(() =>
          fails ? (report.failures += keys.length, Effect.fail("down")) : Effect.succeed(pairs)
        )
        return Effect.delay(ending, below(10) === 0 ? below(150) : below(10))
      }).pipe(Effect.onInterrupt(() => Effect.sync(() => report.interruptions += keys.length)))

    const caches = yield* together(CLIENTS, (i) =>
      MemcachedCache.make({
        name: "chaos",
        codec: Codec.string,
        ttl: `${TTL} millis`,
        lookup: (key) => Effect.map(query([key]), ([[, value]]) => value),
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

    const read = (cache) =>
      Effect.suspend(() => {
        const keys = below(4) === 0 ? [key(), key(), key()] : [key()]
        const floors = keys.map((key) => rows.get(key).announced)
        const values = keys.length === 1
          ? Effect.map(cache.get(keys[0]), (value) => new Map([[keys[0], value]]))
          : cache.getMany(keys)
        report.reads++
        return Effect.map(values, (values) =>
          keys.forEach((key, i) => {
            const [owner, version] = `${values.get(key)}`.split(" ")
            if (owner !== key || !(Number(version) <= rows.get(key).version)) report.wrongValues++
            else if (Number(version) < floors[i]) report.oldValues++
          }))
      })

    /** One writer to a key at a time, as a row's lock would have it. */
    const write = (cache) =>
      Effect.suspend(() => {
        const [name, row] = pick([...rows])
        if (row.writing) return Effect.void
        const version = ++row.version
        row.writing = true
        report.writes++
        return Effect.match(below(3) === 0 ? cache.set(name, `${name} ${version}`) : cache.invalidate(name), {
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
          if (Exit.isFailure(exit) && Cause.squash(exit.cause) !== "down") report.defects++
          yield* Effect.sleep(below(pause))
        }
      })
    const impatiently = (cache) => below(20) === 0 ? Effect.timeoutOption(read(cache), below(8)) : read(cache)
    const startedAt = performance.now()
    const workers = yield* Effect.fork(
      Effect.all([together(READERS, worker(impatiently, 4)), together(CLIENTS, worker(write, 120))], { concurrency: 2 })
    )

    const kinds = faults === 0 ? [] : servers.flatMap((server, index) => faultsFor(server, wires[index], schedule))
    for (const step of range(Math.max(faults, 1))) {
      yield* until(() => report.reads >= (step + 1) * reads / Math.max(faults, 1), 1_000_000)
      if (faults > 0) yield* Effect.tap(schedule.pick(kinds)(), () => report.faults++)
    }
    running = false
    yield* Fiber.join(workers)
    // A key expires at most once in each ttl. After a failure each client may try for itself.
    const expiries = KEYS * Math.ceil((performance.now() - startedAt) / TTL)
    return { ...report, bound: KEYS + report.writes + expiries + report.interruptions + CLIENTS * report.failures }
  }))
