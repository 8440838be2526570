/** memcached's UDP framing: each datagram starts with a request id, a sequence number, a count and a zero. */
import { Buffer } from "node:buffer"
import { Output } from "./output.js"
import type { Request } from "./request.js"
import type { Protocol } from "./session.js"

/** The bytes that the frame takes. */
export const FRAME = 8

const out = new Output()

/** A request as a datagram. The frame carries the low 16 bits of its id. */
export const toDatagram = (protocol: Protocol, request: Request): Buffer => {
  out.uint32(request.id << 16).uint32(1 << 16)
  protocol.session(0).writeAlone(request, out)
  return out.take()
}

/** The request id in a datagram's frame. */
export const idOf = (datagram: Buffer): number => datagram.readUInt16BE(0)

/**
 * Puts one reply together from its datagrams, in whatever order and however often they come.
 *
 * A request that the network has copied gets two replies, and nothing in a frame tells their pieces apart. So once
 * two datagrams contradict each other, the reply counts as lost.
 */
export class Assembly {
  private readonly pieces = new Map<number, Buffer>()
  private size = 0
  private contradicted = false
  /** How many datagrams the reply has, once one has come. */
  count = 0

  constructor(private readonly maxSize: number) {}

  /** Keeps a datagram, which must not change afterwards. Returns the reply once it is whole. */
  add(datagram: Buffer): Buffer | "incomplete" | "tooLarge" {
    const sequence = datagram.readUInt16BE(2)
    const count = datagram.readUInt16BE(4)
    if (sequence >= count) return "incomplete"
    const piece = datagram.subarray(FRAME)
    const copy = this.pieces.get(sequence)
    this.contradicted ||= this.pieces.size > 0 && (count !== this.count || copy?.equals(piece) === false)
    if (this.contradicted || copy !== undefined) return "incomplete"
    this.count = count
    if (this.size + piece.length > this.maxSize) return "tooLarge"
    // It cannot be a mixture. It is not kept, so that a stray one does not shut the real reply out.
    if (count === 1) return piece
    this.size += piece.length
    this.pieces.set(sequence, piece)
    if (this.pieces.size < count) return "incomplete"
    return Buffer.concat(Array.from({ length: count }, (_, index) => this.pieces.get(index)!), this.size)
  }
}
