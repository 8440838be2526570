/** Items, and the options of the operations. */
import type * as DateTime from "effect/DateTime"
import type * as Duration from "effect/Duration"
import type * as Option from "effect/Option"

/** What can be stored: a string, as UTF-8, or bytes. */
export type Value = string | Uint8Array

/**
 * A `Duration`, or a string such as `"15 minutes"`. Not a number: Effect would read milliseconds, memcached seconds.
 */
export type Ttl = Duration.Duration | `${number} ${Duration.Unit}`

/** A stored item. */
export interface Item {
  /** The bytes, which are the caller's to keep or change. */
  readonly value: Uint8Array
  readonly flags: number
  /** The compare-and-swap token. It changes with every write, and is 0 on a server started with `-C`. */
  readonly cas: bigint
}

/** What `keys` reports about an item. */
export interface KeyInfo {
  /** Without the layer's `keyPrefix`. */
  readonly key: string
  /** None if the item never expires. */
  readonly expiresAt: Option.Option<Date>
  /** The bytes that the item takes on the server: key, value, and a header of about 60. */
  readonly size: number
}

/** The option of every operation that names a key. */
export interface KeyOptions {
  /** Hashed instead of the key, so that related items share a server. Any non-empty text. */
  readonly groupKey?: string | undefined
  /** `false`: fail while the key's own server is down, even on a layer with `failover`. */
  readonly failover?: boolean | undefined
}

/** When an item expires. Set at most one of `ttl` and `expiresAt`. With neither, it never does. */
export interface ExpiryOptions extends KeyOptions {
  /** The time to live, rounded up to whole seconds. Zero expires the item at once. */
  readonly ttl?: Ttl | undefined
  /** The expiry time. A past one expires the item at once, and one after 2038-01-19 is capped there. */
  readonly expiresAt?: Date | DateTime.DateTime | undefined
}

/** The options of `append` and `prepend`, which keep the item's own flags and expiry. */
export interface WriteOptions extends KeyOptions {
  /** Fire-and-forget: succeed once the command is queued on a live connection, whatever the server answers. */
  readonly noreply?: boolean | undefined
}

/** The options of `set`, `add`, `replace` and `cas`. */
export interface StoreOptions extends ExpiryOptions, WriteOptions {
  /** A number from 0 to 2^32-1 that is stored with the value. Default: 0. */
  readonly flags?: number | undefined
}

/** The options of `increment` and `decrement`. The expiry applies only to a counter that `initial` creates. */
export interface CounterOptions extends ExpiryOptions {
  /** Creates a missing counter with this value, without applying `by`. */
  readonly initial?: number | bigint | undefined
}

/** The option of the reads that ask several servers. */
export interface PartialOptions {
  /** Skip a failing server instead of failing. Its keys count as misses. Default: false. */
  readonly partial?: boolean | undefined
}

/** The options of `getMany` and `getsMany`. */
export interface ReadManyOptions extends KeyOptions, PartialOptions {}

/** The options of `flush`. */
export interface FlushOptions {
  /** How long the servers wait before they drop their items. Default: no delay. */
  readonly delay?: Ttl | undefined
}
