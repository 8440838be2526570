/**
 * The binary protocol. A packet is a 24-byte header, then extras, key and value:
 *
 *     magic 1, opcode 1, key length 2, extras length 1, data type 1, status 2, body length 4, opaque 4, cas 8
 *
 * The opaque carries the request's id, and the reply must echo it.
 */
import type { Buffer } from "node:buffer"
import { Line } from "./line.js"
import type { Output } from "./output.js"
import { EXISTS, Hit, MISSING, NON_NUMERIC, NOT_STORED, OK, type Reply } from "./reply.js"
import { type Op, Request } from "./request.js"
import { BrokenStream, MALFORMED, MISMATCH, type Protocol, Session } from "./session.js"
import { BAD_LOGIN, throwIfRejected } from "./text.js"

const HEADER = 24
const [REQUEST, RESPONSE] = [0x80, 0x81]

const Opcode = {
  get: 0x00,
  set: 0x01,
  add: 0x02,
  replace: 0x03,
  delete: 0x04,
  incr: 0x05,
  decr: 0x06,
  flush: 0x08,
  noop: 0x0a,
  version: 0x0b,
  append: 0x0e,
  prepend: 0x0f,
  stats: 0x10,
  touch: 0x1c,
  gat: 0x1d,
  sasl: 0x21
}
const QuietOpcode: Partial<Record<Op, number>> = {
  set: 0x11,
  add: 0x12,
  cas: 0x12,
  replace: 0x13,
  append: 0x19,
  prepend: 0x1a
}
const QUIET_OPCODES = new Set(Object.values(QuietOpcode))

const StatusCode = {
  ok: 0,
  missing: 1,
  exists: 2,
  tooLarge: 3,
  notStored: 5,
  nonNumeric: 6,
  authError: 0x20,
  outOfMemory: 0x82
}

/** The expiry that tells the server not to create a missing counter. */
const DO_NOT_CREATE = 0xffffffff

/** In this protocol token 0 disables the check. No item has that token, so a `get` tells stale from missing. */
const isZeroCas = (request: Request): boolean => request.op === "cas" && request.operand === 0n

const opcodeOf = (request: Request): number => {
  if (request.quiet) return QuietOpcode[request.op]!
  switch (request.op) {
    case "get":
    case "gets":
      return Opcode.get
    case "cas":
      // With a token, both add and set act as cas. But on a server with cas disabled (-C), set would overwrite.
      return isZeroCas(request) ? Opcode.get : Opcode.add
    case "login":
      return Opcode.sasl
    case "barrier":
    case "dump":
    case "config":
    case "ttl":
      return Opcode.noop
    default:
      return Opcode[request.op]
  }
}

const header = (out: Output, request: Request, extras: number, key: number, value = 0, cas = 0n): Output =>
  out.uint32(REQUEST << 24 | opcodeOf(request) << 16 | key).uint32(extras << 24).uint32(extras + key + value)
    .uint32(request.id).uint64(cas)

const failureOf = ({ op }: Request, status: number): Reply => {
  if (op === "login") {
    throw new BrokenStream(status === StatusCode.authError ? BAD_LOGIN : "it does not offer SASL PLAIN", "auth")
  }
  switch (status) {
    case StatusCode.missing:
      if (op === "stats") return { kind: "error", reason: "no such group of statistics" }
      return op === "replace" ? NOT_STORED : MISSING
    case StatusCode.exists:
      return op === "add" ? NOT_STORED : EXISTS
    case StatusCode.notStored:
      return NOT_STORED
    case StatusCode.nonNumeric:
      return NON_NUMERIC
    case StatusCode.authError:
      if (op === "flush") return { kind: "error", reason: "flush_all not allowed" }
      throw new BrokenStream("it demands a login", "auth")
    case StatusCode.tooLarge:
      return { kind: "error", reason: "object too large for cache" }
    case StatusCode.outOfMemory:
      return { kind: "error", reason: "out of memory" }
    default:
      return { kind: "error", reason: `status 0x${status.toString(16)}` }
  }
}

class BinarySession extends Session {
  protected readonly reportsQuietFailures = true

  /** A server with `-F` rejects a flush as it does a missing login. A no-op goes first to tell the two apart. */
  override write(request: Request, out: Output): void {
    if (request.op === "flush") this.writeInternal(new Request("noop"), out, request.writtenAt, () => {})
    super.write(request, out)
  }

  protected encode(request: Request, out: Output): void {
    const { key, size } = request
    if (isZeroCas(request)) {
      if (!request.quiet) header(out, request, 0, key.length).text(key)
      return
    }
    switch (request.op) {
      case "set":
      case "add":
      case "replace":
      case "cas":
        header(out, request, 8, key.length, size, request.operand).uint32(request.flags).uint32(request.exptime)
        out.text(key).value(request)
        break
      case "append":
      case "prepend":
        header(out, request, 0, key.length, size).text(key).value(request)
        break
      case "gat":
      case "touch":
        header(out, request, 4, key.length).uint32(request.exptime).text(key)
        break
      case "incr":
      case "decr":
        header(out, request, 20, key.length).uint64(request.operand).uint64(request.initial ?? 0n)
        out.uint32(request.initial === undefined ? DO_NOT_CREATE : request.exptime).text(key)
        break
      case "flush":
        header(out, request, 4, 0).uint32(request.delay)
        break
      case "login":
        header(out, request, 0, "PLAIN".length, key.length + size + 2).text(`PLAIN\0${key}\0`).value(request)
        break
      default:
        header(out, request, 0, key.length).text(key)
    }
  }

  protected parse(data: Buffer, at: number, end: number): number {
    if (data[at] !== RESPONSE) return this.parseNonBinary(data, at, end)
    if (end - at < HEADER) return at
    const request = this.head()
    const opcode = data[at + 1]!
    const status = data.readUInt16BE(at + 6)
    const isQuietFailure = request.op === "barrier" && QUIET_OPCODES.has(opcode) && status !== StatusCode.ok
    if (!isQuietFailure && (opcode !== opcodeOf(request) || data.readUInt32BE(at + 12) !== request.id)) {
      throw new BrokenStream(MISMATCH)
    }
    const key = at + HEADER + data[at + 4]!
    const value = key + data.readUInt16BE(at + 2)
    const next = at + HEADER + data.readUInt32BE(at + 8)
    if (value > next) throw new BrokenStream(MALFORMED)
    this.checkSize(next - value)
    if (next > end) return at

    if (status !== StatusCode.ok) this.answer(failureOf(request, status))
    else if (request.op !== "stats") this.answer(this.successOf(request, data, at, value, next))
    else if (key === value) this.answer(this.takeStats())
    else this.addStat(data.toString("latin1", key, value), data.toString("utf8", value, next))
    return next
  }

  private successOf(request: Request, data: Buffer, at: number, start: number, end: number): Reply {
    switch (request.op) {
      case "get":
      case "gets":
      case "gat": {
        if (data[at + 4] !== 4) throw new BrokenStream(MISMATCH)
        const cas = request.op === "get" ? 0n : data.readBigUInt64BE(at + 16)
        return new Hit(data, start, end, data.readUInt32BE(at + HEADER), cas)
      }
      case "cas":
        if (isZeroCas(request)) return EXISTS
        return data.readBigUInt64BE(at + 16) === 0n ? { kind: "casIgnored" } : OK
      case "incr":
      case "decr":
        if (end - start !== 8) throw new BrokenStream(MISMATCH)
        return { kind: "counter", value: data.readBigUInt64BE(start) }
      case "version":
        return { kind: "text", text: data.toString("utf8", start, end) }
      default:
        return OK
    }
  }

  /** Handles bytes that are not a packet. They may be a text line that says why the server rejects the connection. */
  private parseNonBinary(data: Buffer, at: number, end: number): number {
    const start = data.toString("latin1", at, Math.min(end, at + 5))
    if ("ERROR".startsWith(start) || "CLIENT_ERROR".startsWith(start)) {
      const line = new Line()
      if (!line.open(data, at, end)) return at
      throwIfRejected(line.rest())
    }
    throw new BrokenStream("it does not answer in the binary protocol")
  }
}

/** The binary protocol. */
export const binary: Protocol = {
  family: "binary",
  alternative: "if it speaks only text, as proxies and servers with -Y do, use MemcachedAscii",
  session: (maxValue) => new BinarySession(maxValue)
}
