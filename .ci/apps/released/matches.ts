// Exhaustive matches. A union that gains or loses a member breaks them.
import type { Effect } from "effect"
import { Codec, type Command, Memcached, MemcachedCache, type MemcachedError, MemcachedLock } from "effect-memcached"
import { type Exactly, typeOf } from "./exactly.js"

export const keysOf = (command: Command.Command): ReadonlyArray<string> => {
  switch (command._tag) {
    case "Set":
    case "Add":
    case "Replace":
    case "Append":
    case "Prepend":
    case "Cas":
    case "Get":
    case "GetBytes":
    case "Gets":
    case "Delete":
    case "Touch":
    case "GetAndTouch":
    case "TimeToLive":
    case "Increment":
    case "Decrement":
      return [command.key]
    case "GetMany":
    case "GetsMany":
    case "DeleteMany":
      return command.keys
    case "SetMany":
      return command.entries.map(([key]) => key)
    case "Flush":
    case "Version":
    case "Stats":
    case "Keys":
      return []
    default:
      return command satisfies never
  }
}

export const subjectOf = (error: MemcachedError): string => {
  switch (error._tag) {
    case "NotStored":
    case "Exists":
    case "NotFound":
    case "NonNumeric":
    case "KeyTooLong":
    case "InvalidKey":
    case "ValueTooLarge":
    case "WriteFailure":
    case "DecodeError":
      return error.key
    case "InvalidArgument":
      return error.argument
    case "Unsupported":
      return error.operation
    case "ServerError":
    case "ConnectionError":
    case "TimedOut":
    case "AuthError":
    case "ProtocolError":
      return error.server
    default:
      return error satisfies never
  }
}

// An app also matches on the errors of one call, which can gain a member that `MemcachedError` already has.
type Remote = "ServerError" | "ConnectionError" | "TimedOut" | "AuthError" | "ProtocolError"
type Keyed = "InvalidKey" | "KeyTooLong" | "InvalidArgument" | Remote
type Store = "ValueTooLarge" | "WriteFailure" | Keyed

declare const errorsOf: <A, E extends { _tag: string }, R>(effect: Effect.Effect<A, E, R>) => Exactly<E["_tag"]>
declare const cache: MemcachedCache.MemcachedCache<string, "down">
declare const job: Effect.Effect<void>

errorsOf(Memcached.set("k", "v")).is<Store>()
errorsOf(Memcached.setMany({ k: "v" })).is<Store>()
for (const name of ["add", "replace", "append", "prepend"] as const) {
  errorsOf(Memcached[name]("k", "v")).is<"NotStored" | Store>()
}
errorsOf(Memcached.cas("k", "v", 1n)).is<"Exists" | "NotFound" | Store>()
errorsOf(Memcached.get("k")).is<"DecodeError" | Keyed>()
errorsOf(Memcached.getMany(["k"])).is<"DecodeError" | Keyed>()
errorsOf(Memcached.getBytes("k")).is<Keyed>()
errorsOf(Memcached.gets("k")).is<Keyed>()
errorsOf(Memcached.getsMany(["k"])).is<Keyed>()
errorsOf(Memcached.delete("k")).is<Keyed>()
errorsOf(Memcached.deleteMany(["k"])).is<Keyed>()
errorsOf(Memcached.touch("k", {})).is<Keyed>()
errorsOf(Memcached.getAndTouch("k", {})).is<Keyed>()
errorsOf(Memcached.timeToLive("k")).is<"Unsupported" | Keyed>()
errorsOf(Memcached.increment("k")).is<"NotFound" | "NonNumeric" | Keyed>()
errorsOf(Memcached.decrement("k")).is<"NotFound" | "NonNumeric" | Keyed>()
errorsOf(Memcached.modify("k", () => "v")).is<"Exists" | "DecodeError" | Store>()
errorsOf(Memcached.flush()).is<"InvalidArgument" | Remote>()
errorsOf(Memcached.stats()).is<"InvalidArgument" | Remote>()
errorsOf(Memcached.version()).is<Remote>()

errorsOf(Codec.get(Codec.string, "k")).is<"DecodeError" | Keyed>()
errorsOf(Codec.set(Codec.string, "k", "v")).is<Store>()
errorsOf(MemcachedLock.withLock(job, "k")).is<"LockLost" | Store>()
errorsOf(MemcachedLock.withLockIfAvailable(job, "k")).is<"LockLost" | Store>()
errorsOf(MemcachedCache.invalidateTags(["t"])).is<Keyed>()
errorsOf(cache.set("k", "v")).is<Store>()
errorsOf(cache.invalidate("k")).is<Keyed>()
errorsOf(cache.invalidateMany(["k"])).is<Keyed>()
typeOf(cache.get("k")).is<Effect.Effect<string, "down">>()
typeOf(cache.refresh("k")).is<Effect.Effect<string, "down">>()
typeOf(cache.getMany(["k"])).is<Effect.Effect<ReadonlyMap<string, string>, "down">>()
