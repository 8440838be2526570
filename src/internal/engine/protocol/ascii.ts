/** The classic text protocol. Replies carry no id, so they are matched by order, and a value by its key too. */
import { realNow } from "../clock.js"
import type { Output } from "./output.js"
import { type ErrorReply, Hit, isStorageError, MISSING, OK, type Reply, type Status, UNSUPPORTED } from "./reply.js"
import { EXPIRED, receiver, Request } from "./request.js"
import { BrokenStream, MISMATCH, type Protocol } from "./session.js"
import { TextSession, TTL_FLAGS } from "./text.js"

/** Bounds the search for the request that a value answers. */
const MAX_KEYS_IN_LINE = 100

/** Half of ElastiCache Serverless's limit on a line. */
const MAX_BYTES_IN_LINE = 8 * 1024

/** twemproxy reports a dead backend with the operating system's message. memcached's built-in proxy does not. */
const TWEMPROXY_ERROR = /^SERVER_ERROR (Connection|Operation timed|Broken pipe|Host is|No route|Network is)/

/** Whether the key ends its command line and could be mistaken for the `noreply` option. */
const hasNoreplyKey = ({ key, op }: Request): boolean =>
  key.startsWith("noreply") && (op === "get" || op === "gets" || op === "delete")

const isRead = ({ op }: Request): boolean => op === "get" || op === "gets" || op === "gat"

/** How long proxy-safe mode lasts after a proxy's last error. */
const PROXY_SAFE_MILLIS = 60_000

/**
 * While active, reads are not merged and `noreply` is not used. An error that may be a proxy's activates it: proxies
 * disagree on how a backend's failure appears in the reply to a multi-key `get`, and some report it for `noreply` too.
 */
class ProxySafeMode {
  private until = 0

  get active(): boolean {
    if (this.until !== 0 && realNow() >= this.until) this.until = 0
    return this.until !== 0
  }

  activate(): void {
    this.until = realNow() + PROXY_SAFE_MILLIS
  }
}

class AsciiSession extends TextSession {
  protected readonly reportsQuietFailures = false
  /** The first read of the `get` line being written. All reads of that line take its id. */
  private firstInLine: Request | undefined
  private keysInLine = 0
  private bytesInLine = 0
  /** Where in `pending` to start searching for the next value's key: just after the previous match. */
  private cursor = 0
  private lastWasQuiet = false
  /** The requests that directly follow quiet ones. Some servers do report an error for a quiet request. */
  private readonly afterQuiet = new WeakSet<Request>()
  /** How to send a request that `hasNoreplyKey`. memcached's built-in proxy replies only if it is a meta command. */
  private noreplyKeyMode: "unknown" | "checking" | "plain" | "meta" = "unknown"
  private noreplyCheck: Request | undefined
  /** Whether the server supports meta commands. `undefined` until a capability probe has finished. */
  private supportsMeta: boolean | undefined

  constructor(maxValue: number, private readonly merge: boolean, private readonly proxySafeMode: ProxySafeMode) {
    super(maxValue)
  }

  override canWrite(request: Request, out?: Output): boolean | Status {
    if (request.op === "ttl") return this.supportsMeta === true || UNSUPPORTED
    if (!hasNoreplyKey(request) || (this.noreplyKeyMode !== "unknown" && this.noreplyKeyMode !== "checking")) {
      return true
    }
    if (out !== undefined && this.noreplyKeyMode === "unknown") this.checkNoreplyKey(out, request.writtenAt)
    return false
  }

  /** twemproxy hangs up on a meta command. `version` cannot detect twemproxy, which forwards a backend's version. */
  override capabilityProbeFor({ op }: Request): Request | undefined {
    if (op !== "ttl" || this.supportsMeta !== undefined) return undefined
    return new Request("noop").to(receiver((reply) => this.supportsMeta = reply === OK))
  }

  override write(request: Request, out: Output): void {
    if (request.quiet && this.proxySafeMode.active) request.quiet = false
    super.write(request, out)
  }

  override finish(out: Output): void {
    if (this.firstInLine !== undefined) out.text("\r\n")
    this.firstInLine = undefined
  }

  protected encode(request: Request, out: Output): void {
    const { key, op } = request
    if (this.lastWasQuiet && !request.quiet) this.afterQuiet.add(request)
    this.lastWasQuiet = request.quiet
    if (this.noreplyKeyMode === "meta" && hasNoreplyKey(request)) {
      this.finish(out)
      return void out.text(op === "delete" ? `md ${key}\r\n` : `mg ${key} v f c\r\n`)
    }
    // The server does one socket write per `get` line, so merge consecutive reads into one line.
    if (
      this.firstInLine?.op === op && this.keysInLine < MAX_KEYS_IN_LINE
      && this.bytesInLine + key.length < MAX_BYTES_IN_LINE
    ) {
      request.id = this.firstInLine.id
      this.keysInLine++
      this.bytesInLine += 1 + key.length
      out.text(" ").text(key)
      return
    }
    this.finish(out)
    switch (op) {
      case "get":
      case "gets":
        out.text(op).text(" ").text(key)
        if (!this.merge || this.proxySafeMode.active) break
        this.firstInLine = request
        this.keysInLine = 1
        this.bytesInLine = "gets \r\n".length + key.length
        return
      case "set":
      case "add":
      case "replace":
      case "append":
      case "prepend":
      case "cas":
        return this.encodeStore(request, out)
      case "gat":
        out.text("gats ").decimal(request.exptime).text(" ").text(key)
        break
      case "touch":
        out.text("touch ").text(key).text(" ").decimal(request.exptime)
        break
      case "ttl":
        out.text("mg ").text(key).text(TTL_FLAGS)
        break
      case "delete":
        // From 1.6.40 on the server takes this key for the option, and twemproxy allows no argument after the key.
        if (key === "noreply") out.text("touch noreply ").decimal(EXPIRED)
        else out.text("delete ").text(key)
        break
      case "incr":
      case "decr":
        out.text(op).text(" ").text(key).text(` ${request.operand}`)
        break
      default:
        return this.encodeKeyless(request, out)
    }
    out.text("\r\n")
  }

  protected parseItem(request: Request): number {
    const line = this.line
    if (this.noreplyKeyMode === "meta" && hasNoreplyKey(request)) return this.parseMeta()
    if (!isRead(request)) this.answer(this.parseStatus(request))
    else if (line.word("VALUE")) return this.parseValue(request.id)
    else if (line.word("END")) this.answerLine(MISSING)
    else if (request === this.noreplyCheck && line.word("VERSION")) this.onReplyDropped()
    else throw new BrokenStream(MISMATCH)
    return line.next
  }

  protected override answerError(reply: ErrorReply): void {
    const head = this.pending.peek()
    const mayBeProxy = reply.reason.startsWith("SERVER_ERROR") && !isStorageError(reply)
    const mayBeQuiet = head === undefined ? this.lastWasQuiet : this.afterQuiet.has(head)
    if (mayBeProxy || mayBeQuiet) this.proxySafeMode.activate()
    if (head === undefined) return mayBeQuiet ? undefined : super.answerError(reply)
    if (mayBeQuiet) {
      throw new BrokenStream(
        `"${reply.reason}" may answer a noreply command, so the outcome of those after it is unknown`
      )
    }
    const isMultiKey = isRead(head) && this.pending.peek(1)?.id === head.id
    this.answerLine(reply)
    // More of this reply may or may not follow, and its `END` would be mistaken for the next read's miss.
    if (isMultiKey) throw new BrokenStream(`it answered a read of several keys with "${reply.reason}"`, "connection")
  }

  private checkNoreplyKey(out: Output, at: number): void {
    this.noreplyKeyMode = "checking"
    this.finish(out)
    // Any proxy replies with an error if this key's backend is dead. A meta command then avoids a false miss, but
    // twemproxy would hang up on it.
    let plain = true
    this.noreplyCheck = Object.assign(new Request("get", "noreply"), { id: -1 })
    this.writeInternal(
      this.noreplyCheck,
      out,
      at,
      (reply) => plain = reply.kind !== "error" || TWEMPROXY_ERROR.test(reply.reason)
    )
    this.writeInternal(new Request("version"), out, at, () => this.noreplyKeyMode = plain ? "plain" : "meta")
  }

  /** The `version` reply arrived first, so the server dropped its reply to `get noreply`. */
  private onReplyDropped(): void {
    this.answer(MISSING)
    this.answer({ kind: "text", text: "" })
    this.noreplyKeyMode = "meta"
  }

  /** `VA <bytes> f<flags> c<cas>` and a data block, or a status. */
  private parseMeta(): number {
    const line = this.line
    if (!line.word("VA")) {
      if (line.word("HD")) this.answer(OK)
      else if (line.word("EN") || line.word("NF")) this.answer(MISSING)
      else throw new BrokenStream(MISMATCH)
      return line.next
    }
    const size = this.checkSize(line.uint32())
    const [flags, cas] = [(line.byte(), line.uint32()), (line.byte(), line.uint64())]
    const next = line.block(size)
    if (next >= 0) this.answer(new Hit(line.data, line.next, line.next + size, flags, cas))
    return next
  }

  private parseStatus({ key, op }: Request): Reply {
    const line = this.line
    if (op === "ttl") return line.word("EN") ? MISSING : this.parseLifetime()
    const touches = op === "touch" || (op === "delete" && key === "noreply")
    if (line.word(touches ? "TOUCHED" : op === "delete" ? "DELETED" : "STORED")) return OK
    const failure = this.parseConditionFailure()
    if (failure !== undefined) return failure
    if (op !== "incr" && op !== "decr") throw new BrokenStream(MISMATCH)
    return { kind: "counter", value: line.uint64() }
  }

  /** `VALUE <key> <flags> <bytes> [<cas>]`, then a data block. */
  private parseValue(id: number): number {
    const line = this.line
    // memcached replies in request order, but twemproxy does not always.
    const index = this.findKey(id, this.cursor) ?? this.findKey(id, 0)
    if (index === undefined) throw new BrokenStream("it sent a value that was not asked for")
    const request = this.pending.peek(index)!
    const flags = line.uint32()
    const size = this.checkSize(line.uint32())
    const cas = request.op === "get" ? 0n : line.uint64()
    const next = line.block(size)
    if (next < 0) return next
    this.cursor = index + 1
    request.settle(new Hit(line.data, line.next, line.next + size, flags, cas))
    return next
  }

  private findKey(id: number, from: number): number | undefined {
    for (let index = from;; index++) {
      const request = this.pending.peek(index)
      if (request?.id !== id) return undefined
      if (!request.settled && this.line.word(request.key)) return index
    }
  }

  /** Settles every request of the oldest command line that has no reply yet. */
  private answerLine(reply: Reply): void {
    const { id } = this.head()
    while (this.pending.peek()?.id === id) this.answer(reply)
    this.cursor = 0
  }
}

/** The ASCII protocol. With `merge`, consecutive reads are sent as one multi-key `get`. */
export const ascii = (merge: boolean): Protocol => {
  const proxySafeMode = new ProxySafeMode()
  return {
    family: "text",
    alternative: "if it speaks only binary, as with -S, use MemcachedBinary",
    session: (maxValue) => new AsciiSession(maxValue, merge, proxySafeMode)
  }
}
