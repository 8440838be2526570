// This library, as built, used as its users write it.
import { Effect, Either, ManagedRuntime, Option } from "effect"
import * as Library from "../../dist/index.js"
import { check, checkGroup, COUNT, groups, keys, largeKeys, largeValues, logKeys, type Turn, values } from "./rows.js"

const { Memcached } = Library

const caller = (turn: Turn, own: number) =>
  Effect.gen(function*() {
    const { work } = turn.row
    for (let startedAt = turn.next(); startedAt > 0; startedAt = turn.next()) {
      const n = turn.calls++
      const i = n % COUNT
      switch (work) {
        case "get":
          check(Option.getOrNull(yield* Memcached.get(keys[i])) === values[i])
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
        case "getLarge":
          check(Option.getOrNull(yield* Memcached.get(largeKeys[n % 10])) === largeValues[n % 10])
          break
        case "prepend":
          yield* Memcached.prepend(logKeys[n % logKeys.length], values[i])
          break
        case "cas":
          yield* Memcached.cas(keys[own], values[own], Option.getOrThrow(yield* Memcached.gets(keys[own])).cas)
          break
        case "refusedAdd": {
          const outcome = yield* Effect.either(Memcached.add(keys[i], values[i]))
          check(Either.isLeft(outcome) && outcome.left._tag === "NotStored")
        }
      }
      turn.done(startedAt)
    }
    // The turn lasts until the server has read the quiet writes.
    if (work === "quietSet") yield* Memcached.get(keys[own])
  })

export const ours = (module: string, options = {}) => (servers: Array<string>) => {
  const runtime = ManagedRuntime.make(Library[module].layer({ servers, ...options }))
  return (turn: Turn) =>
    runtime.runPromise(
      Effect.forEach(Array(turn.row.callers).keys(), (own) => caller(turn, own), {
        concurrency: "unbounded",
        discard: true
      })
    )
}
