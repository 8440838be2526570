/** Adapts the operations of `entries.ts` to Effect 4's `BackingPersistence`. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Persistence from "effect/persistence/Persistence"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { PersistedEntries } from "./entries.js"

/** The service that the layer provides. */
export type BackingPersistence = Persistence.BackingPersistence

/** The tag of the service. */
export const backingTag: Context.Key<BackingPersistence, BackingPersistence["Service"]> = Persistence.BackingPersistence

const run = <A>(effect: Effect.Effect<A, MemcachedError>) =>
  Effect.mapError(effect, (cause) => new Persistence.PersistenceError({ message: cause.message, cause }))

/** Builds the service. `open` returns the entries of a store id. */
export const backingOf = (open: (storeId: string) => PersistedEntries): BackingPersistence["Service"] => ({
  make: (storeId) =>
    Effect.sync(() => {
      const store = open(storeId)
      const getMany = (keys: ReadonlyArray<string>) =>
        run(store.getMany(keys)) as Effect.Effect<
          [object | undefined, ...Array<object | undefined>],
          Persistence.PersistenceError
        >
      return {
        get: (key) => Effect.map(getMany([key]), ([value]) => value),
        getMany,
        set: (key, value, ttl) => run(store.setMany([[key, value, ttl]])),
        setMany: (entries) => run(store.setMany(entries)),
        remove: (key) => run(store.remove(key)),
        clear: run(store.clear())
      }
    })
})
