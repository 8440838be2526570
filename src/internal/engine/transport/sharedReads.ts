/**
 * Deduplicates the reads that a connection writes together: reads of the same key share one request. Every caller began
 * before that request is sent, so the reply is as fresh as a separate one would be.
 */
import type { ByteString } from "../protocol/bytes.js"
import { PING_KEY, type Request } from "../protocol/request.js"

/** A shorter queue seldom repeats a key, so searching it would cost more than it saves. */
export const MIN_QUEUE_TO_SHARE = 16

/** The most reads per request. All of them copy the value before any copy can be freed, so this bounds memory. */
const MAX_READERS = 8

/** The reads of one flush, by key. */
export class SharedReads {
  private byKey: Map<ByteString, Request> | undefined

  /** Takes each request in order. Returns true if it shares an earlier read's reply, and must not be written. */
  joins(request: Request): boolean {
    const { key, op } = request
    // Any other command may change an item, and a ping must follow everything before it.
    if ((op !== "get" && op !== "gets") || key === PING_KEY) {
      // `clear` would keep the requests alive until the next full GC, which halves a web server's throughput.
      this.byKey = undefined
      return false
    }
    this.byKey ??= new Map()
    let last = this.byKey.get(key)
    let readers = 1
    for (; last?.nextReader !== undefined; last = last.nextReader) readers++
    if (last?.op !== op || readers === MAX_READERS) {
      this.byKey.set(key, request)
      return false
    }
    last.nextReader = request
    request.markSent()
    return true
  }
}
