import type { ByteString } from "../protocol/bytes.js"
import { PING_KEY, type Request } from "../protocol/request.js"

/** Fewer requests than this seldom repeat a key, so looking for one would cost more than it saves. */
export const CROWD = 16

/** Each reader of bytes gets its copy before any can drop one, so a crowd at a large item takes several replies. */
const MAX_READERS = 8

/**
 * The reads that are written at the end of one turn. Those of one key share a request. Every call began before
 * that read is sent, so the answer is as new as each one's own would have been.
 */
export class SharedReads {
  private byKey: Map<ByteString, Request> | undefined

  /** Takes each request in its order. True if an earlier one will answer it, so that it is not to be written. */
  joins(request: Request): boolean {
    const { key, op } = request
    // Any other command may change an item, and a ping has to come after all that is before it.
    if ((op !== "get" && op !== "gets") || key === PING_KEY) {
      // `clear` would keep the requests alive until the next full collection, which halves a web server's rate.
      this.byKey = undefined
      return false
    }
    this.byKey ??= new Map()
    let last = this.byKey.get(key)
    let readers = 1
    for (; last?.sharer !== undefined; last = last.sharer) readers++
    if (last?.op !== op || readers === MAX_READERS) {
      this.byKey.set(key, request)
      return false
    }
    last.sharer = request
    request.markSent()
    return true
  }
}
