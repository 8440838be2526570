// Runs the benchmark's rows on the built library, through its public API.
import { Effect, ManagedRuntime, Option, Schema } from "effect"
import * as Library from "effect-memcached/built"
import { asApp, lookUp, Product } from "./apps.js"
import {
  check,
  checkGroup,
  coldKey,
  COUNT,
  groups,
  idIn,
  keys,
  largeKeys,
  largeValues,
  logKeys,
  type Turn,
  userFields,
  userGroups,
  userKeys,
  userOf,
  values
} from "./rows.js"

const { Codec, Memcached, MemcachedCache } = Library
const user = Codec.json(Schema.Struct(userFields(Schema)))

const cacheOf = (options = {}) =>
  MemcachedCache.make({
    name: "u",
    codec: user,
    ttl: "1 hour",
    lookup: (key) => Effect.sync(() => userOf(idIn(key))),
    ...options
  })

const caller = (turn: Turn, own: number, { cache, local }) =>
  Effect.gen(function*() {
    const { work } = turn.row
    for (let startedAt = turn.next(); startedAt > 0; startedAt = turn.next()) {
      const n = turn.calls++
      const i = n % COUNT
      switch (work) {
        case "get":
          check(Option.getOrNull(yield* Memcached.get(keys[i])) === values[i])
          break
        case "hotGet":
          check(Option.getOrNull(yield* Memcached.get(keys[0])) === values[0])
          break
        case "set":
          yield* Memcached.set(keys[i], values[i])
          break
        case "quietSet":
          yield* Memcached.set(keys[i], values[i], { noreply: true })
          break
        case "getMany": {
          const found = yield* Memcached.getMany(groups[n % 10])
          checkGroup(n % 10, (key) => found.get(key))
          break
        }
        case "typedGet":
          check(Option.getOrNull(yield* Codec.get(user, userKeys[i])).id === i)
          break
        case "hit":
        case "localHit":
          check((yield* (work === "hit" ? cache : local).get(userKeys[i])).id === i)
          break
        case "hitMany": {
          const found = yield* cache.getMany(userGroups[n % 10])
          userGroups[n % 10].forEach((key, i) => check(found.get(key).id === 100 * (n % 10) + i))
          break
        }
        case "miss": {
          const key = coldKey()
          check((yield* cache.get(key)).id === idIn(key))
          break
        }
        case "getLarge":
          check(Option.getOrNull(yield* Memcached.get(largeKeys[n % 10])) === largeValues[n % 10])
          break
        case "prepend":
          yield* Memcached.prepend(logKeys[n % logKeys.length], values[i])
          break
        case "cas":
          yield* Memcached.cas(keys[own], values[own], Option.getOrThrow(yield* Memcached.gets(keys[own])).cas)
          break
        case "refusedAdd":
          check((yield* Effect.flip(Memcached.add(keys[i], values[i])))._tag === "NotStored")
      }
      turn.done(startedAt)
    }
    // The turn lasts until the server has read the quiet writes.
    if (work === "quietSet") yield* Memcached.get(keys[own])
  })

const promising = async (runtime, turn: Turn) => {
  for (let startedAt = turn.next(); startedAt > 0; startedAt = turn.next()) {
    const i = turn.calls++ % COUNT
    check(Option.getOrNull(await runtime.runPromise(Memcached.get(keys[i]))) === values[i])
    turn.done(startedAt)
  }
}

/** This library as a contender, on the layer of the named module. Only the deployed rows pass `tls`. */
export const ours = (module: string, options = {}, cacheOptions = {}) => (servers: Array<string>, tls?: object) => {
  const deployed = tls && { tls, deadline: "1 second", telemetry: true }
  const runtime = ManagedRuntime.make(Library[module].layer({ servers, ...deployed, ...options }))
  const making = runtime.runPromise(
    Effect.all({
      cache: cacheOf(cacheOptions),
      local: cacheOf({ local: { capacity: COUNT, ttl: "1 hour" } }),
      products: cacheOf({ name: "p", codec: Codec.json(Product), lookup: (key) => Effect.sync(() => lookUp(key)) })
    })
  )
  return async (turn: Turn) => {
    const [callers, caches] = [[...Array(turn.row.callers).keys()], await making]
    const { get, set } = Memcached
    if (turn.row.app) return asApp(turn, { runtime, get, set, text: Option.getOrNull, product: caches.products.get })
    if (turn.row.work === "promisedGet") return void await Promise.all(callers.map(() => promising(runtime, turn)))
    await runtime.runPromise(
      Effect.forEach(callers, (own) => caller(turn, own, caches), { concurrency: "unbounded", discard: true })
    )
  }
}
