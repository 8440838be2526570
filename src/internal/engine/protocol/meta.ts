/** The meta protocol. Each request carries its id in the `O` flag, and the reply must echo it. */
import { itemSize, MIN_ITEM_LIMIT } from "./limits.js"
import type { Output } from "./output.js"
import { type ErrorReply, EXISTS, type Fault, fault, Hit, MISSING, NOT_STORED, OK, type Reply } from "./reply.js"
import { type Op, PING_KEY, Request } from "./request.js"
import { BrokenStream, MISMATCH, type Protocol } from "./session.js"
import { TextSession, throwIfRejected, TTL_FLAGS } from "./text.js"

const MODES = { set: "", cas: "", add: " ME", replace: " MR", append: " MA", prepend: " MP" }
const [CAS, FLAGS, OPAQUE] = [99, 102, 79]

const NEEDS_NEWER_SERVER = "the meta protocol needs memcached 1.6.10 or later; use MemcachedAscii"

/** memcached 1.6.9 supports these, and 1.5 rejects each with a single error line. */
const READS = new Set<Op | undefined>(["get", "gets", "gat"])

/** What may be sent before the server's support is known: the reads, and the commands that are not meta commands. */
const SAFE_ON_ANY_SERVER = new Set<Op | undefined>([...READS, "ttl", "flush", "version", "stats", "dump", "login"])

const CONDITIONAL = new Set<Op>(["add", "replace", "append", "prepend", "cas"])

/**
 * Whether to send a store as a classic command. A server that finds an `ms` too large deletes the item whatever the
 * condition, but keeps it for a classic command. So this applies to a conditional store that any server could reject.
 */
const isClassic = ({ flags, key, op, size }: Request): boolean =>
  itemSize(key.length, size, flags) > MIN_ITEM_LIMIT && CONDITIONAL.has(op)

const NOOP_REPLY = "MN\r\n"

class MetaSession extends TextSession {
  protected readonly reportsQuietFailures = true
  /** Whether the server supports `ms`. `unversioned`: its version did not say, so a test `ms` is sent. */
  private support: "unknown" | "checking" | "unversioned" | true | Fault = "unknown"
  private flags = 0
  private cas = 0n
  /** The requests that await a classic reply. `isClassic` cannot tell later: an abandoned request drops its value. */
  private readonly classic = new WeakSet<Request>()

  /** A server without `ms` would run the value as commands, so writes wait until support is confirmed. */
  override canWrite(request: Request, out?: Output): boolean | Fault {
    const { support } = this
    if (support === true || SAFE_ON_ANY_SERVER.has(request.op)) return true
    if (typeof support === "object") return support
    if (out !== undefined && support !== "checking") this.checkSupport(out, request.writtenAt)
    return false
  }

  /** A classic reply has no id. So a no-op follows the request, and the reply must come just before the no-op's. */
  override write(request: Request, out: Output): void {
    super.write(request, out)
    if (isClassic(request) && !request.quiet) {
      this.classic.add(request)
      this.writeInternal(new Request("noop"), out, request.writtenAt, () => {})
    }
  }

  /** Pipelines the support check behind the first reads, so that a later write need not wait for it. */
  override finish(out: Output): void {
    if (this.support === "unknown" && READS.has(this.pending.peek()?.op)) this.checkSupport(out, this.writtenAt)
    super.finish(out)
  }

  /** Reads are sent before the support check, so an error for a read may be the first sign of an old server. */
  protected override parseError(text: string): void {
    throwIfRejected(text)
    const { support } = this
    if (support === true || !READS.has(this.pending.peek()?.op) || text.startsWith("SERVER_ERROR")) {
      return super.parseError(text)
    }
    this.pending.shift()!.settle(typeof support === "object" ? support : fault("unusable", NEEDS_NEWER_SERVER))
  }

  protected override answerError(reply: ErrorReply): void {
    const head = this.pending.peek()
    super.answerError(head?.op === "cas" && !this.classic.has(head) ? { ...reply, mayHaveDeleted: true } : reply)
  }

  private checkSupport(out: Output, at: number): void {
    const byVersion = this.support === "unknown"
    this.support = "checking"
    if (byVersion) return this.writeInternal(new Request("version"), out, at, (reply) => this.onVersion(reply))
    // The value `mn` is harmless if the server runs it as a command.
    this.writeInternal(new Request("replace", PING_KEY).withValue("mn"), out, at, (reply) => {
      if (reply.kind === "error" && !reply.reason.startsWith("SERVER_ERROR")) {
        throw new BrokenStream(NEEDS_NEWER_SERVER, "unusable")
      }
      this.support = true
    })
  }

  private onVersion(reply: Reply): void {
    const [release, minor, patch] = /^1\.(\d+)\.(\d+)/.exec(reply.kind === "text" ? reply.text : "") ?? []
    if (release === undefined) this.support = "unversioned"
    else {
      this.support = Number(minor) * 1000 + Number(patch) >= 6010
        || fault("unusable", `it is ${release}, and ${NEEDS_NEWER_SERVER}`)
    }
  }

  protected encode(request: Request, out: Output): void {
    const { key, op } = request
    switch (op) {
      case "get":
        out.text("mg ").text(key).text(" v f")
        break
      case "gets":
        out.text("mg ").text(key).text(" v f c")
        break
      case "gat":
        out.text("mg ").text(key).text(" v f c T").decimal(request.exptime)
        break
      case "touch":
        out.text("mg ").text(key).text(" T").decimal(request.exptime)
        break
      case "ttl":
        out.text("mg ").text(key).text(TTL_FLAGS)
        break
      case "set":
      case "add":
      case "replace":
      case "append":
      case "prepend":
      case "cas":
        if (isClassic(request)) return this.encodeStore(request, out)
        out.text("ms ").text(key).text(" ").decimal(request.size).text(MODES[op])
        if (request.flags !== 0) out.text(" F").decimal(request.flags)
        if (request.ttl !== Infinity) out.text(" T").decimal(request.exptime)
        if (op === "cas") out.text(` C${request.operand}`)
        if (request.quiet) out.text(" q")
        else out.text(" O").decimal(request.id)
        out.text("\r\n").value(request).text("\r\n")
        return
      case "delete":
        out.text("md ").text(key)
        break
      case "incr":
      case "decr":
        out.text("ma ").text(key).text(` v M${op === "incr" ? "I" : "D"} D${request.operand}`)
        if (request.initial !== undefined) out.text(` N${request.exptime} J${request.initial}`)
        break
      case "barrier":
        out.text("mn\r\n")
        return
      default:
        return this.encodeKeyless(request, out)
    }
    out.text(" O").decimal(request.id).text("\r\n")
  }

  protected parseItem(request: Request): number {
    const line = this.line
    if (this.classic.has(request)) return this.parseClassic()
    if (line.word("VA")) return this.parseValue(request)
    if (request.op === "barrier") {
      this.answer(line.word("MN") ? OK : this.parseFailure())
    } else if (line.word("EN")) {
      // Not every 1.6 release echoes the id on a miss.
      if (!line.ended) this.parseFlags(request)
      this.answer(MISSING)
    } else {
      const reply = request.op === "ttl" ? this.parseLifetime() : line.word("HD") ? OK : this.parseFailure()
      this.parseFlags(request)
      this.answer(reply)
    }
    return line.next
  }

  private parseClassic(): number {
    const line = this.line
    const reply = line.word("STORED") ? OK : this.parseConditionFailure()
    const following = line.following().toString("latin1", 0, NOOP_REPLY.length)
    if (reply === undefined || !NOOP_REPLY.startsWith(following)) throw new BrokenStream(MISMATCH)
    if (following !== NOOP_REPLY) return -1
    this.answer(reply)
    return line.next
  }

  private parseFailure(): Reply {
    if (this.line.word("NS")) return NOT_STORED
    if (this.line.word("EX")) return EXISTS
    if (this.line.word("NF")) return MISSING
    throw new BrokenStream(MISMATCH)
  }

  /** `VA <bytes> <flags>*`, then a data block. */
  private parseValue(request: Request): number {
    const line = this.line
    const size = this.checkSize(line.uint32())
    this.parseFlags(request)
    const next = line.block(size)
    if (next < 0) return next
    const { data, next: start } = line
    if (request.op === "incr" || request.op === "decr") {
      line.open(data, start, next)
      this.answer({ kind: "counter", value: line.uint64() })
    } else {
      this.answer(new Hit(data, start, start + size, this.flags, this.cas))
    }
    return next
  }

  private parseFlags(request: Request): void {
    const line = this.line
    let id = -1
    this.flags = 0
    this.cas = 0n
    while (!line.ended) {
      const flag = line.byte()
      if (flag === OPAQUE) id = line.uint32()
      else if (flag === FLAGS) this.flags = line.uint32()
      else if (flag === CAS) this.cas = line.uint64()
      else line.token()
    }
    if (id !== request.id || request.op === "barrier") throw new BrokenStream(MISMATCH)
  }
}

/** The meta protocol. */
export const meta: Protocol = {
  family: "text",
  alternative:
    "if it is a proxy without meta commands, use MemcachedAscii; if it speaks only binary, as with -S, use MemcachedBinary",
  session: (maxValue) => new MetaSession(maxValue)
}
