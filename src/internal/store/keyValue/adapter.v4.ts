/** Adapts the operations of `entries.ts` to Effect 4's `KeyValueStore`. */
import * as Effect from "effect/Effect"
import * as Persistence from "effect/persistence/KeyValueStore"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { KeyValueStore, Tag } from "../../effect/types.js"
import type { KeyValueEntries } from "./entries.js"

/** The tag of the service. */
export const storeTag: Tag<KeyValueStore> = Persistence.KeyValueStore

const run = <A>(method: string, effect: Effect.Effect<A, MemcachedError>, key?: string) =>
  Effect.mapError(
    effect,
    (cause) =>
      new Persistence.KeyValueStoreError({ method, message: cause.message, cause, ...key !== undefined && { key } })
  )

/** Builds the service. */
export const storeOf = (entries: KeyValueEntries): KeyValueStore =>
  Persistence.make({
    get: (key) => run("get", entries.get(key, "base64"), key),
    getUint8Array: (key) => run("getUint8Array", entries.getBytes(key), key),
    has: (key) => run("has", entries.has(key), key),
    set: (key, value) => run("set", entries.set(key, value), key),
    remove: (key) => run("remove", entries.remove(key), key),
    modify: (key, f) => run("modify", entries.modify(key, (old) => Effect.succeed(f(old)), "base64"), key),
    modifyUint8Array: (key, f) => run("modifyUint8Array", entries.modifyBytes(key, f), key),
    clear: run("clear", entries.clear()),
    clearPrefix: (prefix) => run("clearPrefix", entries.clearPrefix(prefix)),
    size: run("size", entries.size()),
    keys: run("keys", entries.keys())
  })
