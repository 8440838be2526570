/** What the ASCII and meta protocols share: line parsing, error lines, classic stores, and keyless commands. */
import type { Buffer } from "node:buffer"
import { MAX_CONFIG } from "./limits.js"
import { Line } from "./line.js"
import type { Output } from "./output.js"
import {
  type ErrorReply,
  EXISTS,
  type Lifetime,
  type ListedItem,
  MISSING,
  NON_NUMERIC,
  NOT_STORED,
  OK,
  type Reply,
  UNSUPPORTED
} from "./reply.js"
import type { Op, Request } from "./request.js"
import { BrokenStream, MISMATCH, Session } from "./session.js"

const ERROR_LINE = /^(CLIENT_|SERVER_)?ERROR\b|^BUSY\b|^BADCLASS\b/
const KEYLESS = new Set<Op | undefined>(["stats", "flush", "dump", "version"])
const CONFIG_END = "\nEND\r\n"
const [B, C, E, R, S] = [66, 67, 69, 82, 83]
const TTL_FLAG = 116

/** The `mg` flags that ask for the remaining TTL. Without `u` the item would count as read, and move up in the LRU. */
export const TTL_FLAGS = " t u"

const printable = (line: string): string => line.slice(0, 120).replace(/[^ -~]/g, "?")

/** Throws if the line rejects the whole connection. A server sends these lines as text to binary clients too. */
export const throwIfRejected = (line: string): void => {
  if (line.startsWith("ERROR Too many open connections")) {
    throw new BrokenStream("Too many open connections", "connection")
  }
  if (/^CLIENT_ERROR (unauthenticated|.*authentication)/.test(line)) {
    throw new BrokenStream("it demands a login", "auth")
  }
}

/** The reason for a rejected login. It omits the server's message, which might echo the password. */
export const BAD_LOGIN = "it refused the user name or password"

const parseListed = (line: string): ListedItem => {
  // The server guarantees neither the order of the fields nor a size.
  const [key, exp, size = "0"] = [/(?:^| )key=(\S+)/, /(?:^| )exp=(-1|\d+)/, /(?:^| )size=(\d+)/]
    .map((field) => field.exec(line)?.[1])
  if (key === undefined || exp === undefined) throw new BrokenStream(MISMATCH)
  return {
    kind: "listed",
    key: key.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
    expiresAt: exp === "-1" ? Infinity : Number(exp) * 1000,
    size: Number(size)
  }
}

/** A session of either text protocol. */
export abstract class TextSession extends Session {
  protected readonly line: Line = new Line()

  /** Parses the current line as the reply to a keyed request. Returns where the reply ends, or -1 to wait for more. */
  protected abstract parseItem(request: Request): number

  /** Settles the oldest pending request with the server's error. */
  protected answerError(reply: ErrorReply): void {
    if (this.pending.length === 0) throw new BrokenStream(`it sent "${reply.reason}" unasked`)
    this.answer(reply)
  }

  /** Parses `HD t<seconds>`, where -1 means never. 1.6.9 sends `OK` for `HD`. */
  protected parseLifetime(): Lifetime {
    const line = this.line
    if (!line.word("HD") && !line.word("OK")) throw new BrokenStream(MISMATCH)
    if (line.word("t-1")) return { kind: "lifetime", seconds: Infinity }
    if (line.byte() !== TTL_FLAG) throw new BrokenStream(MISMATCH)
    return { kind: "lifetime", seconds: line.uint32() }
  }

  /** Encodes a store as a classic command. */
  protected encodeStore(request: Request, out: Output): void {
    const { key, op } = request
    out.text(op).text(" ").text(key).text(" ").decimal(request.flags).text(" ").decimal(request.exptime)
    out.text(" ").decimal(request.size)
    if (op === "cas") out.text(` ${request.operand}`)
    out.text(request.quiet ? " noreply\r\n" : "\r\n").value(request).text("\r\n")
  }

  /** Parses the classic replies for a condition that did not hold. */
  protected parseConditionFailure(): Reply | undefined {
    const line = this.line
    if (line.word("NOT_STORED")) return NOT_STORED
    if (line.word("NOT_FOUND")) return MISSING
    return line.word("EXISTS") ? EXISTS : undefined
  }

  protected encodeKeyless(request: Request, out: Output): void {
    switch (request.op) {
      case "flush":
        out.text(request.delay === 0 ? "flush_all" : `flush_all ${request.delay}`)
        break
      case "stats":
        out.text(request.key === "" ? "stats" : `stats ${request.key}`)
        break
      case "dump":
        out.text("lru_crawler metadump ").text(request.key)
        break
      case "noop":
        out.text("mn")
        break
      case "config":
        out.text("config get cluster")
        break
      case "login":
        // A server without authentication stores this as an item, so -1 expires it at once.
        out.text(`set effect-memcached:login 0 -1 ${request.key.length + 1 + request.size}\r\n${request.key} `)
        out.value(request)
        break
      default:
        out.text("version")
    }
    out.text("\r\n")
  }

  protected parse(data: Buffer, at: number, end: number): number {
    const line = this.line
    if (!line.open(data, at, end)) return at
    if (this.mayBeError(data, at)) {
      const text = line.rest()
      if (ERROR_LINE.test(text)) {
        this.parseError(printable(text))
        return line.next
      }
      line.at = at
    }
    const next = this.parseReply(this.head())
    return next < 0 ? at : next
  }

  private mayBeError(data: Buffer, at: number): boolean {
    const first = data[at]
    return first === C || first === B || (first === S && data[at + 1] === E) || (first === E && data[at + 1] === R)
  }

  /** Handles an error line. */
  protected parseError(text: string): void {
    const op = this.pending.peek()?.op
    if (op === "login" && text.startsWith("CLIENT_ERROR")) throw new BrokenStream(BAD_LOGIN, "auth")
    throwIfRejected(text)
    if (op !== undefined && text.includes("non-numeric")) return this.answer(NON_NUMERIC)
    // These commands have no value that the server could run as commands, so the stream stays in sync.
    if ((op === "ttl" || op === "noop") && !text.startsWith("SERVER_ERROR")) return this.answer(UNSUPPORTED)
    this.answerError({ kind: "error", reason: text })
    // A server that did not understand a store goes on to run its value as commands.
    if (!text.startsWith("SERVER_ERROR") && !KEYLESS.has(op)) {
      throw new BrokenStream(`it answered a command with "${text}"`)
    }
  }

  private parseReply(request: Request): number {
    const line = this.line
    switch (request.op) {
      case "flush":
        return this.expectAndAnswer("OK", OK)
      case "login":
        return this.expectAndAnswer("STORED", OK)
      case "noop":
        // 1.5.22 has a draft of the meta commands, and replies `EN`.
        this.answer(line.word("MN") ? OK : UNSUPPORTED)
        return line.next
      case "version":
        if (!line.word("VERSION")) throw new BrokenStream(MISMATCH)
        this.answer({ kind: "text", text: line.rest() })
        return line.next
      case "stats":
        if (!line.word("STAT")) return this.expectAndAnswer("END", this.takeStats())
        this.addStat(line.token(), line.rest())
        return line.next
      case "dump":
        if (line.word("END")) this.answer(OK)
        else if (!line.word("OK")) request.receiver.receive(parseListed(line.rest()), request)
        return line.next
      case "config":
        return this.parseConfig()
      default:
        return this.parseItem(request)
    }
  }

  /** Parses `CONFIG cluster 0 <bytes>`, a text, then `END`. Reads up to `END`, so a wrong byte count does no harm. */
  private parseConfig(): number {
    const line = this.line
    if (!line.word("CONFIG cluster")) throw new BrokenStream(MISMATCH)
    const following = line.following()
    if (following.length > MAX_CONFIG) {
      throw new BrokenStream(`a configuration is over the limit of ${MAX_CONFIG} bytes`)
    }
    const size = following.indexOf(CONFIG_END)
    if (size < 0) return -1
    this.answer({ kind: "text", text: following.toString("utf8", 0, size) })
    return line.next + size + CONFIG_END.length
  }

  private expectAndAnswer(word: string, reply: Reply): number {
    if (!this.line.word(word)) throw new BrokenStream(MISMATCH)
    this.answer(reply)
    return this.line.next
  }
}
