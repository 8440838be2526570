/**
 * Which items a key is stored in. Every version of a cache changes the key's home on a write, and so does every earlier
 * release. So a version keeps its value in a side slot, and the home vouches for that as a tag does.
 *
 * A cache with no version keeps its value in the home itself, unless a version has put a word there first.
 */
import type { InvalidArgument } from "../../../MemcachedError.js"
import { toInvalidArgument } from "../../input/check.js"
import { type ItemKeys, KeyRequest, NO_TAGS } from "../keyRequest.js"
import type { Settings } from "../settings.js"
import { tagKeysOf } from "../write/tags.js"
import { primaryKeysOf, versionedKeysOf } from "./entry.js"

/** The items of one cache. */
export class KeySpace<K> {
  /** Whether a key's entry is all that there is to read. */
  readonly isPlain: boolean
  readonly primaryKeyOf: (id: string) => string
  readonly versionedKeyOf: (id: string) => string

  constructor(private readonly settings: Pick<Settings<K, unknown, unknown>, "name" | "tags" | "version">) {
    this.isPlain = settings.tags === undefined && settings.version === undefined
    this.primaryKeyOf = primaryKeysOf(settings.name)
    this.versionedKeyOf = versionedKeysOf(settings.name, settings.version)
  }

  /** Throws `InvalidArgument`. */
  itemKeysOf(key: K, id: string): ItemKeys {
    const primaryKey = this.primaryKeyOf(id)
    return {
      primaryKey,
      entryKey: this.settings.version === undefined ? primaryKey : this.versionedKeyOf(id),
      tags: this.tagsOf(key)
    }
  }

  /** A key whose tags cannot be told has no entry. */
  requestFor<A>(key: K, id: string, sequence: number, calledAt: number): KeyRequest<K, A> {
    try {
      const { primaryKey, entryKey, tags } = this.itemKeysOf(key, id)
      return new KeyRequest(key, id, primaryKey, sequence, calledAt, entryKey, tags)
    } catch (thrown) {
      return KeyRequest.uncacheable(key, thrown as InvalidArgument)
    }
  }

  private tagsOf(key: K): ReadonlyArray<string> {
    const { tags } = this.settings
    try {
      return tags === undefined ? NO_TAGS : tagKeysOf(tags(key))
    } catch (thrown) {
      throw toInvalidArgument("tags", thrown)
    }
  }
}
