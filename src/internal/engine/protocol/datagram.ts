/** memcached's UDP framing: each datagram starts with a request id, a sequence number, a count and a zero. */
import { Buffer } from "node:buffer"
import { Output } from "./output.js"
import type { Request } from "./request.js"
import type { Protocol } from "./session.js"

/** The size of the frame header in bytes. */
export const FRAME = 8

const out = new Output()

/** Encodes a request as a datagram. The frame carries the low 16 bits of the request's id. */
export const toDatagram = (protocol: Protocol, request: Request): Buffer => {
  out.uint32(request.id << 16).uint32(1 << 16)
  protocol.session(0).writeUntracked(request, out)
  return out.take()
}

/** The request id in a datagram's frame. */
export const idOf = (datagram: Buffer): number => datagram.readUInt16BE(0)

/**
 * Reassembles one reply from its datagrams, which may be reordered or duplicated.
 *
 * A request that the network has duplicated gets two replies, and nothing in a frame distinguishes their fragments. So
 * once two datagrams are inconsistent, the reply counts as lost.
 */
export class Reassembler {
  private readonly fragments = new Map<number, Buffer>()
  private size = 0
  private inconsistent = false
  /** How many datagrams the reply has. 0 until the first arrives. */
  count = 0

  constructor(private readonly maxSize: number) {}

  /** Keeps a datagram, which must not change afterwards. Returns the reply once it is complete. */
  add(datagram: Buffer): Buffer | "incomplete" | "tooLarge" {
    const sequence = datagram.readUInt16BE(2)
    const count = datagram.readUInt16BE(4)
    if (sequence >= count) return "incomplete"
    const fragment = datagram.subarray(FRAME)
    const duplicate = this.fragments.get(sequence)
    this.inconsistent ||= this.fragments.size > 0 && (count !== this.count || duplicate?.equals(fragment) === false)
    if (this.inconsistent || duplicate !== undefined) return "incomplete"
    this.count = count
    if (this.size + fragment.length > this.maxSize) return "tooLarge"
    // A single datagram cannot mix two replies. Do not keep it, or a stray one would block the real reply.
    if (count === 1) return fragment
    this.size += fragment.length
    this.fragments.set(sequence, fragment)
    if (this.fragments.size < count) return "incomplete"
    return Buffer.concat(Array.from({ length: count }, (_, index) => this.fragments.get(index)!), this.size)
  }
}
