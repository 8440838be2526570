import type { ByteString } from "../protocol/bytes.js"
import type { Reply } from "../protocol/reply.js"
import { PING_KEY, type Receiver, type Request } from "../protocol/request.js"

/** Fewer requests than this seldom repeat a key, so looking for one would cost more than it saves. */
export const CROWD = 16

/** Hands the reply of a read to its own receiver and to the reads that have joined it. It belongs to none of them. */
class Readers implements Receiver {
  constructor(private readonly own: Receiver, readonly joined: Array<Request>) {}

  receive(reply: Reply, request: Request): void {
    this.own.receive(reply, request)
    for (const other of this.joined) other.settle(reply)
  }

  abandoned(): boolean {
    return this.own.abandoned() && this.joined.every((other) => other.abandoned)
  }
}

/**
 * The reads that are written at the end of one turn. A key that several ask for is read once. Every call began before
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
    const first = this.byKey.get(key)
    if (first?.op !== op) {
      this.byKey.set(key, request)
      return false
    }
    if (first.receiver instanceof Readers) first.receiver.joined.push(request)
    else first.to(new Readers(first.receiver, [request]))
    request.markSent()
    return true
  }
}
