// Checked by `tsc`: each line fails to compile if a type changes.
import type { Duration, Effect, Either, Option, Stream, Types } from "effect"
import { Codec, Command, type Item, type KeyInfo, Memcached } from "effect-memcached"

type Remote = "ServerError" | "ConnectionError" | "TimedOut" | "AuthError" | "ProtocolError"
type Keyed = Remote | "InvalidKey" | "KeyTooLong" | "InvalidArgument"
type Store = Keyed | "ValueTooLarge" | "WriteFailure"
type TagOf<E> = E extends { readonly _tag: infer Tag } ? Tag : never
type Parts<T> = T extends Effect.Effect<infer A, infer E, infer R> ? [A, TagOf<E>, R]
  : T extends Stream.Stream<infer A, infer E, infer R> ? [A, TagOf<E>, R]
  : never

declare const is: <A, Tags>() => <T>(
  effect: T,
  ...mismatch: Types.EqualsWith<Parts<T>, [A, Tags, Memcached], [], [never]>
) => void

is<void, Store>()(Memcached.set("k", "v"))
is<void, Store | "NotStored">()(Memcached.add("k", "v"))
is<void, Store | "NotStored">()(Memcached.replace("k", "v"))
is<void, Store | "NotStored">()(Memcached.append("k", "v"))
is<void, Store | "NotStored">()(Memcached.prepend("k", "v"))
is<void, Store | "Exists" | "NotFound">()(Memcached.cas("k", "v", 1n))
is<Option.Option<string>, Keyed | "DecodeError">()(Memcached.get("k"))
is<Option.Option<Uint8Array>, Keyed>()(Memcached.getBytes("k"))
is<Option.Option<Item>, Keyed>()(Memcached.gets("k"))
is<ReadonlyMap<string, string>, Keyed | "DecodeError">()(Memcached.getMany(["k"]))
is<ReadonlyMap<string, Item>, Keyed>()(Memcached.getsMany(["k"]))
is<void, Store>()(Memcached.setMany({ k: "v" }))
is<boolean, Keyed>()(Memcached.delete("k"))
is<void, Keyed>()(Memcached.deleteMany(["k"]))
is<boolean, Keyed>()(Memcached.touch("k", { ttl: "1 hour" }))
is<Option.Option<Item>, Keyed>()(Memcached.getAndTouch("k", { ttl: "1 hour" }))
is<Option.Option<Duration.Duration>, Keyed | "Unsupported">()(Memcached.timeToLive("k"))
is<bigint, Keyed | "NotFound" | "NonNumeric">()(Memcached.increment("k"))
is<bigint, Keyed | "NotFound" | "NonNumeric">()(Memcached.decrement("k"))
is<string, Store | "Exists" | "DecodeError">()(Memcached.modify("k", () => "v"))
is<void, Remote | "InvalidArgument">()(Memcached.flush())
is<ReadonlyMap<string, string>, Remote>()(Memcached.version())
is<ReadonlyMap<string, ReadonlyMap<string, string>>, Remote | "InvalidArgument">()(Memcached.stats())
is<KeyInfo, Remote | "Unsupported">()(Memcached.keys())
is<void, Store | "NotStored">()(Memcached.execute(Command.Prepend.make({ key: "k", value: "v" })))
is<
  [Either.Either<boolean, Command.Failure<Command.Delete>>, Either.Either<bigint, Command.Failure<Command.Increment>>],
  never
>()(Memcached.batch([Command.Delete.make({ key: "k" }), Command.Increment.make({ key: "k" })]))

declare const date: Codec.Codec<Date>
is<void, Store>()(Codec.set(date, "k", new Date()))
is<void, Store | "NotStored">()(Codec.add(date, "k", new Date()))
is<void, Store | "NotStored">()(Codec.replace(date, "k", new Date()))
is<void, Store | "Exists" | "NotFound">()(Codec.cas(date, "k", new Date(), 1n))
is<Option.Option<{ readonly value: Date; readonly cas: bigint }>, Keyed | "DecodeError">()(Codec.gets(date, "k"))
is<void, Store>()(Codec.setMany(date, { k: new Date() }))
is<void, Store>()(Codec.setMany(date, [["k", new Date()]]))
is<void, Store>()(Codec.setMany(date, new Map([["k", new Date()]])))

// @ts-expect-error: the codec decides the type
Codec.setMany(date, { k: "text" })
// @ts-expect-error: the codec decides the flags
Codec.add(date, "k", new Date(), { flags: 1 })
// @ts-expect-error: set has no NotStored
is<void, Store | "NotStored">()(Memcached.set("k", "v"))
// @ts-expect-error: a bare number has no unit
Memcached.set("k", "v", { ttl: 60 })
// @ts-expect-error: the server keeps the item's own expiry
Memcached.append("k", "v", { ttl: "1 hour" })
// @ts-expect-error: a token is a bigint
Memcached.cas("k", "v", 1)
// @ts-expect-error: a command needs its fields
Command.Set.make({ key: "k" })
