/**
 * `@effect/platform`'s `KeyValueStore` on memcached. It is still a cache: the server may evict any entry.
 *
 * A store's keys all hold its generation, a random word that is itself an item. `clear` deletes that item, which
 * hides every entry at once, on any layer; the server reclaims their memory as it needs it.
 */
import * as KeyValueStore from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import * as HashSet from "effect/HashSet"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type { ParseError } from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { randomBytes } from "node:crypto"
import { toPlatformError } from "./internal/effect/platformError.js"
import { checked, checkOptions, checkSeconds, checkString } from "./internal/input/check.js"
import { itemText, update } from "./internal/service/update.js"
import type { Item, Ttl, Value } from "./Item.js"
import * as Key from "./Key.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument, MemcachedError } from "./MemcachedError.js"

/** The options of `layer`. */
export interface Options {
  /** Keeps this store's keys apart from others'. Stores of the same name share their entries. Default: `"default"`. */
  readonly name?: string | undefined
  /** How long an entry lives after its last write. Default: for ever. */
  readonly ttl?: Ttl | undefined
}

const OPTIONS = new Set(["name", "ttl"])

const makeStore = (client: Memcached, name: string, ttl: Ttl | undefined): KeyValueStore.KeyValueStore => {
  const generationKey = Key.escape(`store:${name}`)

  const prefix = update(client, generationKey, (old) =>
    Option.isSome(old)
      ? Effect.map(itemText(generationKey, old.value), (result) => ({ result }))
      : Effect.sync(() => {
        const result = randomBytes(9).toString("base64url")
        return { result, store: { value: result, flags: 0 } }
      }), {}).pipe(Effect.map((generation) => `kv:${generation}:`))

  const run = <A, E extends MemcachedError | ParseError, R>(
    method: string,
    key: string,
    f: (slot: string) => Effect.Effect<A, E, R>
  ) =>
    checked(() => checkString("key", key)).pipe(
      Effect.zipRight(prefix),
      Effect.flatMap((start) => f(Key.escape(start + key))),
      Effect.mapError(toPlatformError(method))
    )

  /** Changes an entry atomically. A missing one stays missing. */
  const modify = <A, E extends MemcachedError | ParseError, R>(
    method: string,
    key: string,
    change: (slot: string, item: Item) => Effect.Effect<[A, Value], E, R>
  ) =>
    run(method, key, (slot) =>
      update(client, slot, (old) =>
        Option.isNone(old)
          ? Effect.succeed({ result: Option.none<A>() })
          : Effect.map(change(slot, old.value), ([result, value]) => ({
            result: Option.some(result),
            store: { value, flags: 0 }
          })), { ttl }))

  const twice = <A>(value: A): [A, A] => [value, value]

  const keys = Stream.unwrap(
    Effect.map(
      prefix,
      (start) => Stream.filter(Stream.map(client.keys(), ({ key }) => key), (key) => key.startsWith(start))
    )
  )

  const store: KeyValueStore.KeyValueStore = KeyValueStore.make({
    get: (key) => run("get", key, client.get),
    getUint8Array: (key) => run("getUint8Array", key, client.getBytes),
    has: (key) => run("has", key, (slot) => Effect.map(client.getBytes(slot), Option.isSome)),
    set: (key, value) => run("set", key, (slot) => client.set(slot, value, { ttl })),
    remove: (key) => run("remove", key, (slot) => Effect.asVoid(client.delete(slot))),
    modify: (key, f) => modify("modify", key, (slot, item) => Effect.map(itemText(slot, item), (old) => twice(f(old)))),
    modifyUint8Array: (key, f) => modify("modifyUint8Array", key, (_, item) => Effect.sync(() => twice(f(item.value)))),
    clear: client.delete(generationKey).pipe(Effect.asVoid, Effect.mapError(toPlatformError("clear"))),
    size: Stream.runFold(keys, HashSet.empty<string>(), (seen, key) => HashSet.add(seen, key)).pipe(
      Effect.map(HashSet.size),
      Effect.mapError(toPlatformError("size"))
    ),
    isEmpty: Stream.runHead(keys).pipe(Effect.map(Option.isNone), Effect.mapError(toPlatformError("isEmpty")))
  })

  return {
    ...store,
    // The platform's own typed `modify` is a get and a set, which is not atomic.
    forSchema: (schema) => {
      const json = Schema.parseJson(schema)
      return {
        ...store.forSchema(schema),
        modify: (key, f) =>
          modify("modify", key, (slot, item) =>
            Effect.gen(function*() {
              const value = f(yield* Schema.decode(json)(yield* itemText(slot, item)))
              return [value, yield* Schema.encode(json)(value)] as [typeof value, string]
            }))
      }
    }
  }
}

/**
 * Provides `KeyValueStore` from `Memcached`. Any string is a key, and `modify` is atomic. `size` and `isEmpty` walk
 * the servers' keys, and fail on a layer that cannot list them. Bad options fail with `InvalidArgument`.
 */
export const layer = (options?: Options): Layer.Layer<KeyValueStore.KeyValueStore, InvalidArgument, Memcached> =>
  Layer.effect(
    KeyValueStore.KeyValueStore,
    Effect.flatMap(Memcached, (client) =>
      checked(() => {
        const { name = "default", ttl } = checkOptions("options", options, OPTIONS)
        if (ttl !== undefined) checkSeconds("ttl", ttl)
        return makeStore(client, checkString("name", name), ttl)
      }))
  )
