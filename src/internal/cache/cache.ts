import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { AsyncResource } from "node:async_hooks"
import type { KeyedError, StoreError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { updateContext } from "../effect/core.js"
import { type Run, runner } from "../effect/fibers.js"
import { checked } from "../input/check.js"
import { scopedTasks, type Tasks } from "../service/tasks.js"
import type { Execute } from "../service/types.js"
import { overwrite } from "./commands.js"
import { slotsOf, writeValue } from "./entry.js"
import { Filler } from "./filler.js"
import { Within } from "./flight.js"
import { Local } from "./local.js"
import { Reader } from "./reader.js"
import { Reports } from "./reports.js"
import { type Detach, Resolver } from "./resolver.js"
import type { Settings } from "./settings.js"

/** What a cache does. `MemcachedCache` documents it. */
export interface Cache<K, A, E> {
  get(key: K): Effect.Effect<A, E>
  getMany(keys: Iterable<K>): Effect.Effect<ReadonlyMap<K, A>, E>
  set(key: K, value: A): Effect.Effect<void, StoreError>
  invalidate(key: K): Effect.Effect<void, KeyedError>
}

/** Background work ends with the first of those that own it. */
const detacher = (run: Run, owners: ReadonlyArray<Tasks>): Detach => {
  // It belongs to no request, so it gets none's `AsyncLocalStorage`.
  const resource = new AsyncResource("effect-memcached")
  return (effect) => {
    if (owners.some(({ closed }) => closed)) return false
    const task = resource.runInAsyncScope(run, undefined, effect)
    for (const owner of owners) owner.adopt(task)
    return true
  }
}

/** Puts a cache together. Its lookups fall back on the caller's services. */
export const makeCache = <K, A, E>(client: Operations, settings: Settings<K, A, E>): Effect.Effect<Cache<K, A, E>> =>
  Effect.gen(function*() {
    const execute: Execute = client.execute
    const { traits } = execute
    const own = yield* Effect.context<never>()
    const captured =
      (Option.isSome(Context.getOption(own, Within)) ? Context.omit(Within)(own) : own) as Context.Context<unknown>
    const run = yield* updateContext(runner, () => captured)
    const detach = settings.background
      ? detacher(run, [yield* scopedTasks, ...traits ? [traits.tasks] : []])
      : () => false
    const local = settings.local && new Local<A>(settings.local.capacity, settings.local.ttl)
    const reports = new Reports(settings.name, client, traits?.telemetry === true)
    const filler = new Filler(client, settings, reports, captured, run)
    const reader = new Reader(execute, settings, local, reports, new Resolver(settings, filler, local, reports, detach))

    const write = <E2>(key: K, f: (slot: string) => Effect.Effect<unknown, E2>) =>
      Effect.flatMap(checked(() => settings.naming(key)), (id) => {
        const slot = slotsOf(settings.name)(id)
        filler.flights.forget(slot)
        if (local === undefined) return Effect.asVoid(f(slot))
        // Afterwards too, since a read may come back in between.
        local.drop(id)
        return Effect.ensuring(Effect.asVoid(f(slot)), Effect.sync(() => local.drop(id)))
      })

    const store = (slot: string, key: K, value: A): Effect.Effect<unknown, StoreError> =>
      Effect.gen(function*() {
        const ttl = yield* checked(() => settings.ttlOf(value, key))
        const entry = writeValue(yield* settings.inside.write(value), (yield* Clock.currentTimeMillis) + ttl)
        return yield* execute(overwrite(slot, entry, ttl + settings.keepFor)) as Effect.Effect<void, StoreError>
      })

    return {
      get: (key) => reader.get(key),
      getMany: (keys) => reader.getMany(keys),
      set: (key, value) =>
        write(
          key,
          (slot) =>
            Effect.tapError(
              store(slot, key, value),
              (error) => "sent" in error ? Effect.void : Effect.ignore(client.delete(slot))
            )
        ),
      invalidate: (key) => write(key, (slot) => client.delete(slot))
    }
  })
