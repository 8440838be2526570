/**
 * The memcached keys that a cache uses. Users have stored data under them, so they never change.
 *
 * A write from any `version` of a cache, or from an earlier release, changes the key's primary item. So a versioned
 * cache keeps its entry under a versioned key, and validates it against the primary item as it would against a tag. A
 * cache with no version keeps its entry under the primary key, unless a versioned one has put a generation there.
 */
import * as Key from "../../../Key.js"
import { checkList, checkString, toInvalidArgument } from "../../input/check.js"

/** The memcached keys behind one key of a cache. */
export interface ItemKeys {
  /** The item that `set` and `invalidate` change, whatever the version. */
  readonly primaryKey: string
  /** The item that holds the entry: the primary key, or a versioned key. */
  readonly entryKey: string
  readonly tagKeys: ReadonlyArray<string>
}

/** The tags of a cache that has none. */
export const NO_TAGS: ReadonlyArray<string> = []

/** `join` gives a flat string. V8 would have to flatten the result of `+`, which shows in a `getMany`. */
const under = (prefix: string) => (key: string): string => Key.escape([prefix, key].join(""))

/** Maps a cache's serialized keys to their primary keys. The length keeps the name and the key apart. */
export const primaryKeysOf = (name: string): (key: string) => string => under(`cache:${name.length}:${name}:`)

/** Maps a cache's serialized keys to their versioned keys. A cache with no version has such keys too. */
const versionedKeysOf = (name: string, version: string | undefined): (key: string) => string =>
  under(`cache:v${version === undefined ? "" : `${version.length}:${version}`}:${name.length}:${name}:`)

/**
 * The key of a lease's heartbeat, which shows that a slow lookup is alive. The oldest release adds it for any lookup.
 */
export const heartbeatKeyOf = (entryKey: string, token: bigint): string => Key.escape(`lock:${token}:${entryKey}`)

const TAG_PREFIX = "cache:tag:"

/** Whether a memcached key is a tag's. */
export const isTagKey = (item: string): boolean => item.startsWith(TAG_PREFIX)

/** The memcached keys of these tags, without duplicates. Throws `InvalidArgument`. */
export const tagKeysOf = (tags: Iterable<string>): ReadonlyArray<string> => {
  const items = checkList("tags", tags).map((tag) => Key.escape(TAG_PREFIX + checkString("tags", tag)))
  return items.length < 2 ? items : [...new Set(items)]
}

/** The keys of one cache. */
export class KeySpace<K> {
  /** Whether entries have neither tags nor a version, and so need no validation. */
  readonly isPlain: boolean
  readonly primaryKeyOf: (id: string) => string
  readonly versionedKeyOf: (id: string) => string

  constructor(
    name: string,
    private readonly version: string | undefined,
    private readonly tags: ((key: K) => Iterable<string>) | undefined
  ) {
    this.isPlain = tags === undefined && version === undefined
    this.primaryKeyOf = primaryKeysOf(name)
    this.versionedKeyOf = versionedKeysOf(name, version)
  }

  /** Throws `InvalidArgument` if the `tags` function fails. @param id The serialized key. */
  itemKeysOf(key: K, id: string): ItemKeys {
    const primaryKey = this.primaryKeyOf(id)
    const entryKey = this.version === undefined ? primaryKey : this.versionedKeyOf(id)
    const { tags } = this
    try {
      return { primaryKey, entryKey, tagKeys: tags === undefined ? NO_TAGS : tagKeysOf(tags(key)) }
    } catch (thrown) {
      throw toInvalidArgument("tags", thrown)
    }
  }
}
