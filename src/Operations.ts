/** The reference for every operation. */
import type { Duration } from "effect/Duration"
import type { Effect } from "effect/Effect"
import type { Option } from "effect/Option"
import type { Stream } from "effect/Stream"
import type { Command, Failure, Success } from "./Command.js"
import type { Result } from "./internal/effect/types.js"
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

/** The outcome of each command of a batch, in order. */
export type BatchResult<Commands extends ReadonlyArray<Command>> = {
  -readonly [I in keyof Commands]: Result<Success<Commands[I]>, Failure<Commands[I]>>
}

/**
 * The operations of the `Memcached` service (`R` is `never`) and of its accessors (`R` is `Memcached`).
 *
 * Besides the failures that it names, each can fail for bad input, before anything is sent, and with a `RemoteError`.
 */
export interface Operations<R = never> {
  /** Stores a value. Fails with `ValueTooLarge` if it cannot fit, and the old value then stays. */
  set(key: string, value: Value, options?: StoreOptions): Effect<void, StoreError, R>

  /** Stores a value if the key is absent. Otherwise fails with `NotStored`. */
  add(key: string, value: Value, options?: StoreOptions): Effect<void, NotStored | StoreError, R>

  /** Stores a value if the key is present. Otherwise fails with `NotStored`. */
  replace(key: string, value: Value, options?: StoreOptions): Effect<void, NotStored | StoreError, R>

  /** Adds to the end of an item. Fails with `NotStored` if there is none, or it would grow too large. */
  append(key: string, value: Value, options?: WriteOptions): Effect<void, NotStored | StoreError, R>

  /** Adds to the start of an item. Fails with `NotStored` if there is none, or it would grow too large. */
  prepend(key: string, value: Value, options?: WriteOptions): Effect<void, NotStored | StoreError, R>

  /**
   * Compare-and-swap: stores a value if the item still has the token from `gets`. Fails with `Exists` if it has
   * changed, and with `NotFound` if it is gone.
   */
  cas(key: string, value: Value, token: bigint, options?: StoreOptions): Effect<void, Exists | NotFound | StoreError, R>

  /** Reads a value as text. A miss is `None`. Fails with `DecodeError` if it is not UTF-8. */
  get(key: string, options?: KeyOptions): Effect<Option<string>, DecodeError | KeyedError, R>

  /** Reads a value as bytes. A miss is `None`, not a failure. */
  getBytes(key: string, options?: KeyOptions): Effect<Option<Uint8Array>, KeyedError, R>

  /** Reads an item with its flags and its token for `cas`. A miss is `None`, not a failure. */
  gets(key: string, options?: KeyOptions): Effect<Option<Item>, KeyedError, R>

  /**
   * Multi-get: reads text from all servers in parallel, and returns the hits in request order. Fails with `DecodeError`
   * if a value is not UTF-8. Fails if one server fails, unless `partial` is set.
   */
  getMany(
    keys: Iterable<string>,
    options?: ReadManyOptions
  ): Effect<ReadonlyMap<string, string>, DecodeError | KeyedError, R>

  /** Like `getMany`, for items. Fails if one server fails, unless `partial` is set. */
  getsMany(keys: Iterable<string>, options?: ReadManyOptions): Effect<ReadonlyMap<string, Item>, KeyedError, R>

  /** Stores many values. A bad entry fails the call before any is sent. If one server fails, the others still store. */
  setMany(
    entries: Iterable<readonly [key: string, value: Value]> | Readonly<Record<string, Value>>,
    options?: StoreOptions
  ): Effect<void, StoreError, R>

  /** Deletes an item, and returns whether it existed. */
  delete(key: string, options?: KeyOptions): Effect<boolean, KeyedError, R>

  /** Deletes many items. A bad key fails the call before any is sent. */
  deleteMany(keys: Iterable<string>, options?: KeyOptions): Effect<void, KeyedError, R>

  /** Sets an item's expiry, and returns whether it existed. */
  touch(key: string, options: ExpiryOptions): Effect<boolean, KeyedError, R>

  /** Reads an item and sets its expiry. A miss is `None`, not a failure. */
  getAndTouch(key: string, options: ExpiryOptions): Effect<Option<Item>, KeyedError, R>

  /**
   * An item's remaining time to live, in whole seconds, or infinite. A miss is `None`. Fails with `Unsupported` on the
   * binary protocol, before memcached 1.6, and behind twemproxy.
   */
  timeToLive(key: string, options?: KeyOptions): Effect<Option<Duration>, Unsupported | KeyedError, R>

  /**
   * Adds `by` (default 1) to a counter, wrapping at 2^64, and returns the new value. Fails with `NotFound` if there is
   * none and no `initial`, and with `NonNumeric` if the item is not a number.
   */
  increment(
    key: string,
    by?: number | bigint,
    options?: CounterOptions
  ): Effect<bigint, NotFound | NonNumeric | KeyedError, R>

  /** Like `increment`, but subtracts, and stops at 0. Fails with `NotFound` or `NonNumeric`. */
  decrement(
    key: string,
    by?: number | bigint,
    options?: CounterOptions
  ): Effect<bigint, NotFound | NonNumeric | KeyedError, R>

  /**
   * Updates text atomically, with a compare-and-swap loop, and returns the stored value. `f` runs again after each
   * conflict, and after 64 this fails with `Exists`. It keeps the flags unless you pass some, but resets the expiry:
   * without a `ttl`, the item never expires.
   */
  modify(
    key: string,
    f: (old: Option<string>) => string,
    options?: Omit<StoreOptions, "noreply">
  ): Effect<string, Exists | DecodeError | StoreError, R>

  /** Drops every item on every server, whatever its prefix. Fails if one server fails. */
  flush(options?: FlushOptions): Effect<void, InvalidArgument | RemoteError, R>

  /** The version of each server, by its name. Fails if one server fails; with `partial`, it leaves that one out. */
  version(options?: PartialOptions): Effect<ReadonlyMap<string, string>, RemoteError, R>

  /**
   * The statistics of each server, by its name: the general ones, or a group such as `"settings"`, `"items"` or
   * `"slabs"`. Fails with `ServerError` for a group that the server does not know. With `partial`, it returns those of
   * the servers that answer.
   */
  stats(
    group?: string,
    options?: PartialOptions
  ): Effect<ReadonlyMap<string, ReadonlyMap<string, string>>, InvalidArgument | RemoteError, R>

  /**
   * Lists the items under the layer's prefix. It scans each server's whole cache, so keep it off the request path.
   * Fails with `Unsupported` on the binary protocol and UDP.
   */
  keys(): Stream<KeyInfo, Unsupported | RemoteError, R>

  /** Runs a command, with that command's result and failures. */
  execute<C extends Command>(command: C): Effect<Success<C>, Failure<C>, R>

  /**
   * Pipelines commands in one round trip, in order for each key. It is not a transaction, and never fails: each command
   * gets its own `Result`, or `Either` on Effect 3.
   */
  batch<const Commands extends ReadonlyArray<Command>>(commands: Commands): Effect<BatchResult<Commands>, never, R>
}
