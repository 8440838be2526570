import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { Item } from "../../Item.js"
import type { Memcached } from "../../Memcached.js"
import type { DecodeError, KeyedError, StoreError } from "../../MemcachedError.js"
import { CACHE_ENTRY } from "../codec/flags.js"
import type { Codec } from "../codec/types.js"
import { applied } from "../service/applied.js"
import { readEntry, VACANT, writeEntry } from "./entry.js"

/** A lookup that takes longer than this is not stored. */
const VACANT_TTL = "10 minutes"

/** The server's clock moves in whole seconds, so it may drop an item up to one early. */
const SLACK = 1000

/** A value that may be served. */
export interface Usable<A> {
  readonly value: A
  readonly fresh: boolean
}

/** The typed entries of one cache on the servers. Times are in milliseconds. */
export class Entries<A> {
  constructor(
    readonly client: Memcached,
    private readonly codec: Codec<A>,
    private readonly ttl: number,
    private readonly staleFor: number
  ) {}

  /** Puts a vacant entry where there is none, and reads what is there now. */
  claim(slot: string): Effect.Effect<Option.Option<Item>, StoreError> {
    return Effect.zipRight(
      applied(this.client.add(slot, VACANT, { flags: CACHE_ENTRY, ttl: VACANT_TTL })),
      this.client.gets(slot)
    )
  }

  /** The value in an item, unless it is vacant or too old. */
  open(slot: string, item: Item): Effect.Effect<Usable<A> | undefined, DecodeError> {
    return Effect.gen(this, function*() {
      const entry = yield* readEntry(slot, item)
      const now = yield* Clock.currentTimeMillis
      if (entry === undefined || now >= entry.freshUntil + this.staleFor) return undefined
      return { value: yield* this.codec.decode(slot, entry), fresh: now < entry.freshUntil }
    })
  }

  /** Stores a value; with a token, only if nobody has written or invalidated since that was read. */
  store(slot: string, value: A, token?: bigint): Effect.Effect<void, StoreError> {
    return Effect.gen(this, function*() {
      const bytes = writeEntry(yield* this.codec.encode(value), (yield* Clock.currentTimeMillis) + this.ttl)
      const options = { flags: CACHE_ENTRY, ttl: Duration.millis(this.ttl + this.staleFor + SLACK) }
      if (token === undefined) return yield* this.client.set(slot, bytes, options)
      yield* applied(this.client.cas(slot, bytes, token, options))
    })
  }

  remove(slot: string): Effect.Effect<void, KeyedError> {
    return Effect.asVoid(this.client.delete(slot))
  }
}
