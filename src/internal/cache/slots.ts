/** Which items a key of a cache is stored in, and which ones vouch for it. */
import type { InvalidArgument } from "../../MemcachedError.js"
import { refusalFor } from "../input/check.js"
import { slotsOf } from "./entry.js"
import type { Settings } from "./settings.js"
import { itemsOf } from "./tags.js"
import { NO_TAGS, type Site, Want } from "./want.js"

/** The items of one cache. */
export class Slots<K> {
  /** Whether a key's entry is all that there is to read. */
  readonly isPlain: boolean
  readonly homeOf: (id: string) => string

  constructor(private readonly settings: Pick<Settings<K, unknown, unknown>, "name" | "tags">) {
    this.isPlain = settings.tags === undefined
    this.homeOf = slotsOf(settings.name)
  }

  /** Throws `InvalidArgument`. */
  siteOf(key: K, id: string): Site {
    const home = this.homeOf(id)
    return { home, slot: home, tags: this.tagsOf(key) }
  }

  /** A key whose tags cannot be told has no entry. */
  wantFor<A>(key: K, id: string, since: number, at: number): Want<K, A> {
    try {
      const { home, slot, tags } = this.siteOf(key, id)
      return new Want(key, id, home, since, at, slot, tags)
    } catch (thrown) {
      return Want.without(key, thrown as InvalidArgument)
    }
  }

  private tagsOf(key: K): ReadonlyArray<string> {
    const { tags } = this.settings
    try {
      return tags === undefined ? NO_TAGS : itemsOf(tags(key))
    } catch (thrown) {
      throw refusalFor("tags", thrown)
    }
  }
}
