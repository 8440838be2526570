/**
 * The memcached operations behind `MemcachedKeyValueStore`, for both majors. An adapter gives them Effect's interface.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { ExpiryOptions, Ttl, Value } from "../../../Item.js"
import * as Key from "../../../Key.js"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import type { Stored } from "../../codec/types.js"
import { NO_FAILOVER } from "../../command/extras.js"
import { flatMapEager } from "../../effect/eager.js"
import { asBuffer, textOf } from "../../engine/protocol/bytes.js"
import { checked, checkString } from "../../input/check.js"
import { itemText } from "../../service/modify/modify.js"
import { type Change, update } from "../../service/modify/update.js"
import { Namespace } from "../namespace.js"

type StoreEffect<A> = Effect.Effect<A, MemcachedError>

/** The encoding in which bytes that are not UTF-8 are returned as text. */
type FallbackEncoding = "base64"

const textOr = (fallback: FallbackEncoding, bytes: Uint8Array): string =>
  textOf(asBuffer(bytes)) ?? asBuffer(bytes).toString(fallback)

/** Marks a long key that `Key.escape` has truncated and hashed. */
const HASHED = "%#"

const isHashed = (itemKey: string): boolean => itemKey.includes(HASHED)

/** The key of the extra item that holds a hashed key's full text, which a listing could not otherwise recover. */
const fullKeyItem = (itemKey: string): string => `kvname:${itemKey.slice(itemKey.indexOf(HASHED) + HASHED.length)}`

const unescape = (escaped: string): string =>
  escaped.replace(/%u([\dA-F]{4})|%([\dA-F]{2})/g, (_, long, short) => String.fromCharCode(parseInt(long ?? short, 16)))

interface ListedEntry {
  readonly itemKey: string
  /** The user's key. Unless `isComplete`, it is only the start of a long key whose full text is not stored. */
  readonly key: string
  readonly isComplete: boolean
}

/** Recovers the user's key from a listed item key. */
const listedEntry = (itemKey: string, itemPrefix: string, fullKeys: ReadonlyMap<string, string>): ListedEntry => {
  if (!isHashed(itemKey)) return { itemKey, key: unescape(itemKey.slice(itemPrefix.length)), isComplete: true }
  const fullKey = fullKeys.get(fullKeyItem(itemKey))
  if (fullKey !== undefined) return { itemKey, key: JSON.parse(fullKey) as string, isComplete: true }
  // The truncation may have split an escape sequence.
  const truncated = itemKey.slice(itemPrefix.length, itemKey.indexOf(HASHED)).replace(/%(u[\dA-F]{0,3}|[\dA-F]?)$/, "")
  return { itemKey, key: unescape(truncated), isComplete: false }
}

/** The entries of one named store. A miss is `undefined`. */
export class KeyValueEntries {
  private readonly namespace: Namespace
  private readonly storeOptions: ExpiryOptions

  constructor(private readonly client: Operations, name: string, ttl: Ttl | undefined) {
    this.namespace = new Namespace(client, `store:${name}`, "kv")
    this.storeOptions = { ...NO_FAILOVER, ttl }
  }

  /** Without `fallback`, bytes that are not UTF-8 fail. */
  get(key: string, fallback?: FallbackEncoding): StoreEffect<string | undefined> {
    if (fallback !== undefined) return Effect.map(this.getBytes(key), (bytes) => bytes && textOr(fallback, bytes))
    return this.withItemKey(key, (itemKey) => Effect.map(this.client.get(itemKey, NO_FAILOVER), Option.getOrUndefined))
  }

  getBytes(key: string): StoreEffect<Uint8Array | undefined> {
    return this.withItemKey(
      key,
      (itemKey) => Effect.map(this.client.getBytes(itemKey, NO_FAILOVER), Option.getOrUndefined)
    )
  }

  has(key: string): StoreEffect<boolean> {
    return Effect.map(this.getBytes(key), (bytes) => bytes !== undefined)
  }

  set(key: string, value: Value): StoreEffect<void> {
    return Effect.andThen(
      checked(() => checkString("key", key)),
      this.namespace.forWrite((itemPrefix) => {
        const itemKey = Key.escape(itemPrefix + key)
        return Effect.andThen(this.client.set(itemKey, value, this.storeOptions), this.storeFullKey(itemKey, key))
      })
    )
  }

  remove(key: string): StoreEffect<void> {
    return this.withItemKey(key, (itemKey) => this.removeAll([itemKey]))
  }

  /** Atomically changes the text that `get` returns. A missing entry stays missing. */
  modify(
    key: string,
    f: (old: string) => StoreEffect<string>,
    fallback?: FallbackEncoding
  ): StoreEffect<string | undefined> {
    return this.change(key, (itemKey, item) => {
      const old = fallback === undefined ? itemText(itemKey, item) : Effect.succeed(textOr(fallback, item.value))
      return flatMapEager(old, f)
    })
  }

  /** As `modify`, for bytes. */
  modifyBytes(key: string, f: (old: Uint8Array) => Uint8Array): StoreEffect<Uint8Array | undefined> {
    return this.change(key, (_, item) => Effect.succeed(f(item.value)))
  }

  clear(): StoreEffect<void> {
    return this.namespace.clear()
  }

  /** Also removes an entry whose full key is not stored, if the known start of that key fits the prefix. */
  clearPrefix(prefix: string): StoreEffect<void> {
    if (prefix === "") return this.clear()
    const mayMatch = ({ isComplete, key }: ListedEntry): boolean =>
      key.startsWith(prefix) || (!isComplete && prefix.startsWith(key))
    return Effect.flatMap(this.entries(), (all) => this.removeAll(all.filter(mayMatch).map(({ itemKey }) => itemKey)))
  }

  size(): StoreEffect<number> {
    return this.namespace.forWrite((itemPrefix) => Effect.map(this.itemKeys(itemPrefix), (itemKeys) => itemKeys.length))
  }

  keys(): StoreEffect<Array<string>> {
    return Effect.flatMap(this.entries(), (entries) => {
      const keys = entries.filter(({ isComplete }) => isComplete).map(({ key }) => key)
      const omitted = entries.length - keys.length
      const notice = Effect.logWarning(
        `KeyValueStore.keys leaves out ${omitted} long keys, whose full text is not stored.`
      )
      return Effect.as(omitted > 0 ? notice : Effect.void, keys)
    })
  }

  private withItemKey<A>(key: string, f: (itemKey: string) => StoreEffect<A>): StoreEffect<A | undefined> {
    return Effect.andThen(
      checked(() => checkString("key", key)),
      this.namespace.forRead<A | undefined, MemcachedError>(undefined, (itemPrefix) => f(Key.escape(itemPrefix + key)))
    )
  }

  private change<A extends Value>(
    key: string,
    f: (itemKey: string, item: Stored) => StoreEffect<A>
  ): StoreEffect<A | undefined> {
    return this.withItemKey(key, (itemKey) => {
      const step = (old: Option.Option<Stored>): StoreEffect<Change<A | undefined>> =>
        Option.isNone(old)
          ? Effect.succeed({ result: undefined })
          : Effect.map(f(itemKey, old.value), (value) => ({ result: value, store: { value, flags: 0 } }))
      return Effect.flatMap(
        update(this.client.execute, itemKey, step, this.storeOptions),
        (value) => Effect.as(value === undefined ? Effect.void : this.storeFullKey(itemKey, key), value)
      )
    })
  }

  /** Stores a hashed key's full text. Best effort: the entry itself is already stored. */
  private storeFullKey(itemKey: string, key: string): Effect.Effect<void> {
    return isHashed(itemKey)
      ? Effect.ignore(this.client.set(fullKeyItem(itemKey), JSON.stringify(key), this.storeOptions))
      : Effect.void
  }

  private removeAll(itemKeys: ReadonlyArray<string>): StoreEffect<void> {
    return this.client.deleteMany(
      itemKeys.flatMap((itemKey) => isHashed(itemKey) ? [itemKey, fullKeyItem(itemKey)] : itemKey),
      NO_FAILOVER
    )
  }

  private itemKeys(itemPrefix: string): StoreEffect<Array<string>> {
    const own = this.client.keys().pipe(
      Stream.map(({ key }) => key),
      Stream.filter((key) => key.startsWith(itemPrefix))
    )
    return Effect.map(Stream.runCollect(own), (itemKeys) => [...new Set(itemKeys)])
  }

  private entries(): StoreEffect<Array<ListedEntry>> {
    return this.namespace.forWrite((itemPrefix) =>
      Effect.flatMap(this.itemKeys(itemPrefix), (itemKeys) =>
        Effect.map(
          this.client.getMany(itemKeys.filter(isHashed).map(fullKeyItem), NO_FAILOVER),
          (fullKeys) => itemKeys.map((itemKey) => listedEntry(itemKey, itemPrefix, fullKeys))
        ))
    )
  }
}
