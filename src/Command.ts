/**
 * Commands as data. Each is a plain tagged object whose Schema round-trips it through JSON, bytes and 64-bit numbers
 * included. `Memcached.execute` runs one, and `Memcached.batch` many.
 */
import type * as Duration from "effect/Duration"
import type * as Option from "effect/Option"
import type * as Stream from "effect/Stream"
import { tagged, union } from "./internal/effect/schemas.js"
import type { SchemaOf, Unmade } from "./internal/effect/types.js"
import { fields, misspellingOf, misspeltOption } from "./internal/input/fields.js"
import type {
  CounterOptions,
  ExpiryOptions,
  FlushOptions,
  Item,
  KeyInfo,
  KeyOptions,
  PartialOptions,
  ReadManyOptions,
  StoreOptions,
  Value,
  WriteOptions
} from "./Item.js"
import type {
  DecodeError,
  Exists,
  InvalidArgument,
  KeyedError,
  NonNumeric,
  NotFound,
  NotStored,
  RemoteError,
  StoreError,
  Unsupported
} from "./MemcachedError.js"

/** A command as JSON. */
export interface Encoded {
  readonly _tag: Command["_tag"]
  readonly [field: string]: unknown
}

/** The Schema of one kind of command. */
export interface Definition<C extends Command> extends Unmade<C, Encoded> {
  /** Builds the command. This never throws: its fields are checked when it runs. */
  make(...fields: object extends Omit<C, "_tag"> ? [fields?: Omit<C, "_tag">] : [fields: Omit<C, "_tag">]): C
}

const isMisspelt = (name: string): boolean => misspeltOption(name) !== undefined

const define = <C extends Command>(_tag: C["_tag"]): Definition<C> =>
  Object.defineProperty(tagged(_tag, fields[_tag]!, isMisspelt, misspellingOf("an option")), "make", {
    value: (given?: object) => ({ ...given, _tag }),
    enumerable: true
  }) as never

/** Stores a value. */
export interface Set extends StoreOptions {
  readonly _tag: "Set"
  readonly key: string
  readonly value: Value
}
/** Stores a value. */
export const Set: Definition<Set> = define("Set")

/** Stores a value if the key is absent. */
export interface Add extends StoreOptions {
  readonly _tag: "Add"
  readonly key: string
  readonly value: Value
}
/** Stores a value if the key is absent. */
export const Add: Definition<Add> = define("Add")

/** Stores a value if the key is present. */
export interface Replace extends StoreOptions {
  readonly _tag: "Replace"
  readonly key: string
  readonly value: Value
}
/** Stores a value if the key is present. */
export const Replace: Definition<Replace> = define("Replace")

/** Adds to the end of an item. */
export interface Append extends WriteOptions {
  readonly _tag: "Append"
  readonly key: string
  readonly value: Value
}
/** Adds to the end of an item. */
export const Append: Definition<Append> = define("Append")

/** Adds to the start of an item. */
export interface Prepend extends WriteOptions {
  readonly _tag: "Prepend"
  readonly key: string
  readonly value: Value
}
/** Adds to the start of an item. */
export const Prepend: Definition<Prepend> = define("Prepend")

/** Compare-and-swap: stores a value if the item still has the token. */
export interface Cas extends StoreOptions {
  readonly _tag: "Cas"
  readonly key: string
  readonly value: Value
  readonly token: bigint
}
/** Compare-and-swap. Do not replay it: a token is valid only on its server, until that restarts. */
export const Cas: Definition<Cas> = define("Cas")

/** Reads a value as text. */
export interface Get extends KeyOptions {
  readonly _tag: "Get"
  readonly key: string
}
/** Reads a value as text. */
export const Get: Definition<Get> = define("Get")

/** Reads a value as bytes. */
export interface GetBytes extends KeyOptions {
  readonly _tag: "GetBytes"
  readonly key: string
}
/** Reads a value as bytes. */
export const GetBytes: Definition<GetBytes> = define("GetBytes")

/** Reads an item with its flags and token. */
export interface Gets extends KeyOptions {
  readonly _tag: "Gets"
  readonly key: string
}
/** Reads an item with its flags and token. */
export const Gets: Definition<Gets> = define("Gets")

/** Reads many values as text. */
export interface GetMany extends ReadManyOptions {
  readonly _tag: "GetMany"
  readonly keys: ReadonlyArray<string>
}
/** Reads many values as text. */
export const GetMany: Definition<GetMany> = define("GetMany")

/** Reads many items. */
export interface GetsMany extends ReadManyOptions {
  readonly _tag: "GetsMany"
  readonly keys: ReadonlyArray<string>
}
/** Reads many items. */
export const GetsMany: Definition<GetsMany> = define("GetsMany")

/** Stores many values. */
export interface SetMany extends StoreOptions {
  readonly _tag: "SetMany"
  readonly entries: ReadonlyArray<readonly [key: string, value: Value]>
}
/** Stores many values. */
export const SetMany: Definition<SetMany> = define("SetMany")

/** Removes an item. */
export interface Delete extends KeyOptions {
  readonly _tag: "Delete"
  readonly key: string
}
/** Removes an item. */
export const Delete: Definition<Delete> = define("Delete")

/** Removes many items. */
export interface DeleteMany extends KeyOptions {
  readonly _tag: "DeleteMany"
  readonly keys: ReadonlyArray<string>
}
/** Removes many items. */
export const DeleteMany: Definition<DeleteMany> = define("DeleteMany")

/** Sets an item's expiry. */
export interface Touch extends ExpiryOptions {
  readonly _tag: "Touch"
  readonly key: string
}
/** Sets an item's expiry. */
export const Touch: Definition<Touch> = define("Touch")

/** Reads an item and sets its expiry. */
export interface GetAndTouch extends ExpiryOptions {
  readonly _tag: "GetAndTouch"
  readonly key: string
}
/** Reads an item and sets its expiry. */
export const GetAndTouch: Definition<GetAndTouch> = define("GetAndTouch")

/** Reads an item's remaining time to live. */
export interface TimeToLive extends KeyOptions {
  readonly _tag: "TimeToLive"
  readonly key: string
}
/** Reads an item's remaining time to live. */
export const TimeToLive: Definition<TimeToLive> = define("TimeToLive")

/** Adds to a counter. */
export interface Increment extends CounterOptions {
  readonly _tag: "Increment"
  readonly key: string
  readonly by?: number | bigint | undefined
}
/** Adds to a counter. */
export const Increment: Definition<Increment> = define("Increment")

/** Subtracts from a counter. */
export interface Decrement extends CounterOptions {
  readonly _tag: "Decrement"
  readonly key: string
  readonly by?: number | bigint | undefined
}
/** Subtracts from a counter. */
export const Decrement: Definition<Decrement> = define("Decrement")

/** Drops every item on every server. */
export interface Flush extends FlushOptions {
  readonly _tag: "Flush"
}
/** Drops every item on every server. */
export const Flush: Definition<Flush> = define("Flush")

/** Asks every server for its version. */
export interface Version extends PartialOptions {
  readonly _tag: "Version"
}
/** Asks every server for its version. */
export const Version: Definition<Version> = define("Version")

/** Asks every server for its statistics. */
export interface Stats extends PartialOptions {
  readonly _tag: "Stats"
  readonly group?: string | undefined
}
/** Asks every server for its statistics. */
export const Stats: Definition<Stats> = define("Stats")

/** Lists the items on every server. */
export interface Keys {
  readonly _tag: "Keys"
}
/** Lists the items on every server. */
export const Keys: Definition<Keys> = define("Keys")

/** Any command. */
export type Command =
  | (Set | Add | Replace | Append | Prepend | Cas)
  | (Get | GetBytes | Gets | GetMany | GetsMany | TimeToLive)
  | (SetMany | Delete | DeleteMany | Touch | GetAndTouch | Increment | Decrement)
  | (Flush | Version | Stats | Keys)
/** The Schema of any command. */
export const Command: SchemaOf<Command, Encoded> = union(
  ...[Set, Add, Replace, Append, Prepend, Cas],
  ...[Get, GetBytes, Gets, GetMany, GetsMany, TimeToLive],
  ...[SetMany, Delete, DeleteMany, Touch, GetAndTouch, Increment, Decrement],
  ...[Flush, Version, Stats, Keys]
) as never

interface Outcomes {
  Set: [void, StoreError]
  Add: [void, NotStored | StoreError]
  Replace: [void, NotStored | StoreError]
  Append: [void, NotStored | StoreError]
  Prepend: [void, NotStored | StoreError]
  Cas: [void, Exists | NotFound | StoreError]
  Get: [Option.Option<string>, DecodeError | KeyedError]
  GetBytes: [Option.Option<Uint8Array>, KeyedError]
  Gets: [Option.Option<Item>, KeyedError]
  GetMany: [ReadonlyMap<string, string>, DecodeError | KeyedError]
  GetsMany: [ReadonlyMap<string, Item>, KeyedError]
  SetMany: [void, StoreError]
  Delete: [boolean, KeyedError]
  DeleteMany: [void, KeyedError]
  Touch: [boolean, KeyedError]
  GetAndTouch: [Option.Option<Item>, KeyedError]
  TimeToLive: [Option.Option<Duration.Duration>, Unsupported | KeyedError]
  Increment: [bigint, NotFound | NonNumeric | KeyedError]
  Decrement: [bigint, NotFound | NonNumeric | KeyedError]
  Flush: [void, InvalidArgument | RemoteError]
  Version: [ReadonlyMap<string, string>, RemoteError]
  Stats: [ReadonlyMap<string, ReadonlyMap<string, string>>, InvalidArgument | RemoteError]
  Keys: [Stream.Stream<KeyInfo, RemoteError>, Unsupported]
}

/** What a command returns. */
export type Success<C extends Command> = Outcomes[C["_tag"]][0]

/** How a command can fail. */
export type Failure<C extends Command> = Outcomes[C["_tag"]][1]
