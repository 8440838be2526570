/** The items of one in-memory server: a size-bounded LRU map with expiry and cas tokens. */
import type { Buffer } from "node:buffer"
import type { ByteString } from "../protocol/bytes.js"
import { itemSize } from "../protocol/limits.js"

/** An item in memory. */
export interface StoredItem {
  readonly value: Buffer
  readonly flags: number
  readonly cas: bigint
  /** Unix time in milliseconds, or infinity. */
  expiresAt: number
}

/** The bytes that an item counts against `maxBytes`. */
export const sizeOf = (key: ByteString, item: StoredItem): number => itemSize(key.length, item.value.length, item.flags)

/** One server's items and statistics. */
export class Store {
  /** Least recently used first. */
  private readonly items = new Map<ByteString, StoredItem>()
  private lastCas = 0n
  private flushAt = Infinity
  private now = 0
  bytes = 0
  readonly counts: Record<"hits" | "misses" | "stores" | "evictions", number> = {
    hits: 0,
    misses: 0,
    stores: 0,
    evictions: 0
  }

  constructor(readonly maxBytes: number) {}

  /** Sets the time for the calls that follow. */
  advanceTo(now: number): void {
    this.now = now
    if (now < this.flushAt) return
    this.flushAt = Infinity
    this.items.clear()
    this.bytes = 0
  }

  /** Drops all items at time `at`. As on a real server, this replaces a pending flush. */
  flush(at: number): void {
    this.flushAt = at
    this.advanceTo(this.now)
  }

  /** Returns the item unless it has expired. */
  peek(key: ByteString): StoredItem | undefined {
    const item = this.items.get(key)
    return item !== undefined && item.expiresAt <= this.now ? void this.remove(key) : item
  }

  /** Like `peek`, but also marks the item as recently used. */
  find(key: ByteString): StoredItem | undefined {
    const item = this.peek(key)
    if (item === undefined) return undefined
    this.items.delete(key)
    this.items.set(key, item)
    return item
  }

  /** Stores an item with a new cas token. Returns false if it is larger than `maxBytes`. */
  put(key: ByteString, fields: Omit<StoredItem, "cas">): boolean {
    const item = { ...fields, cas: ++this.lastCas }
    const size = sizeOf(key, item)
    if (size > this.maxBytes) return false
    this.remove(key)
    if (this.bytes + size > this.maxBytes) this.makeRoom(size)
    this.items.set(key, item)
    this.bytes += size
    return true
  }

  remove(key: ByteString): void {
    const item = this.items.get(key)
    if (item === undefined) return
    this.items.delete(key)
    this.bytes -= sizeOf(key, item)
  }

  live(): Array<[ByteString, StoredItem]> {
    return [...this.items].filter(([, item]) => item.expiresAt > this.now)
  }

  private makeRoom(size: number): void {
    // A `Map` iterator steps over deleted entries to find the oldest key, so a large store evicts in batches.
    let ahead = this.items.size >> 10
    for (const oldest of this.items.keys()) {
      if (this.bytes + size <= this.maxBytes && ahead-- <= 0) return
      this.remove(oldest)
      this.counts.evictions++
    }
  }
}
