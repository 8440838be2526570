/** Adapts the operations of `entries.ts` to `@effect/experimental`'s `BackingPersistence`, for Effect 3. */
import * as Persistence from "@effect/experimental/Persistence"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { Tag } from "../../effect/types.js"
import type { PersistedEntries } from "./entries.js"

/** The service that the layer provides. */
export type BackingPersistence = Persistence.BackingPersistence

/** The tag of the service. */
export const backingTag: Tag<BackingPersistence> = Persistence.BackingPersistence

const run = <A>(method: string, effect: Effect.Effect<A, MemcachedError>) =>
  Effect.mapError(effect, (cause) => Persistence.PersistenceBackingError.make(method, cause))

const optional = (value: unknown): Option.Option<unknown> => value === undefined ? Option.none() : Option.some(value)

/** Builds the service. `open` returns the entries of a store id. */
export const backingOf = (open: (storeId: string) => PersistedEntries): BackingPersistence => ({
  [Persistence.BackingPersistenceTypeId]: Persistence.BackingPersistenceTypeId,
  make: (storeId) =>
    Effect.sync(() => {
      const store = open(storeId)
      return {
        get: (key) => Effect.map(run("get", store.getMany([key])), ([value]) => optional(value)),
        getMany: (keys) => Effect.map(run("getMany", store.getMany(keys)), (values) => values.map(optional)),
        set: (key, value, ttl) => run("set", store.setMany([[key, value, Option.getOrUndefined(ttl)]])),
        setMany: (entries) =>
          run("setMany", store.setMany(entries.map(([key, value, ttl]) => [key, value, Option.getOrUndefined(ttl)]))),
        remove: (key) => run("remove", store.remove(key)),
        clear: run("clear", store.clear())
      }
    })
})
