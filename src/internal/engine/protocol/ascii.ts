/** The classic text protocol. Replies carry no id, so they are matched by order, and a value by its key too. */
import type { Output } from "./output.js"
import { EXISTS, MISSING, NOT_STORED, OK, type Reply } from "./reply.js"
import type { Request } from "./request.js"
import { Broken, MISMATCH, type Protocol } from "./session.js"
import { TextSession } from "./text.js"

/** Bounds the search for the request that a value answers. */
const MAX_KEYS_IN_LINE = 100

const isRead = ({ op }: Request): boolean => op === "get" || op === "gets" || op === "gat"

class AsciiSession extends TextSession {
  protected readonly reportsQuietFailures = false
  /** The first read of the line that is still open. The reads of a line all take its id. */
  private leader: Request | undefined
  private keysInLine = 0
  /** How far into the line being answered the last value was. */
  private cursor = 0
  private lastWasQuiet = false
  /** The requests that come right after quiet ones, whose errors some servers report after all. */
  private readonly afterQuiet = new WeakSet<Request>()

  constructor(maxValue: number, private readonly merge: boolean) {
    super(maxValue)
  }

  override finish(out: Output): void {
    if (this.leader !== undefined) out.text("\r\n")
    this.leader = undefined
  }

  protected encode(request: Request, out: Output): void {
    const { key, op } = request
    if (this.lastWasQuiet && !request.quiet) this.afterQuiet.add(request)
    this.lastWasQuiet = request.quiet
    // The server makes a write for each `get` line, so neighbours share one.
    if (this.merge && this.leader?.op === op && this.keysInLine < MAX_KEYS_IN_LINE) {
      request.id = this.leader.id
      this.keysInLine++
      out.text(" ").text(key)
      return
    }
    this.finish(out)
    switch (op) {
      case "get":
      case "gets":
        this.leader = request
        this.keysInLine = 1
        out.text(op).text(" ").text(key)
        return
      case "set":
      case "add":
      case "replace":
      case "append":
      case "prepend":
      case "cas":
        out.text(op).text(" ").text(key).text(" ").decimal(request.flags).text(" ").decimal(request.exptime)
        out.text(" ").decimal(request.size)
        if (op === "cas") out.text(` ${request.number}`)
        out.text(request.quiet ? " noreply\r\n" : "\r\n").value(request)
        break
      case "gat":
        out.text("gats ").decimal(request.exptime).text(" ").text(key)
        break
      case "touch":
        out.text("touch ").text(key).text(" ").decimal(request.exptime)
        break
      case "delete":
        out.text("delete ").text(key)
        break
      case "incr":
      case "decr":
        out.text(op).text(" ").text(key).text(` ${request.number}`)
        break
      default:
        return this.encodeKeyless(request, out)
    }
    out.text("\r\n")
  }

  protected parseItem(request: Request): number {
    const line = this.line
    if (!isRead(request)) this.answer(this.parseStatus(request))
    else if (line.word("VALUE")) return this.parseValue(request.id)
    else if (line.word("END")) this.answerLine(MISSING)
    else throw new Broken(MISMATCH)
    return line.next
  }

  protected override refuse(reply: Reply): void {
    const unsure = this.afterQuiet.has(this.head())
    this.answerLine(reply)
    if (unsure) throw new Broken("it sent an error that may belong to a noreply command")
  }

  private parseStatus({ op }: Request): Reply {
    const line = this.line
    if (line.word(op === "delete" ? "DELETED" : op === "touch" ? "TOUCHED" : "STORED")) return OK
    if (line.word("NOT_STORED")) return NOT_STORED
    if (line.word("NOT_FOUND")) return MISSING
    if (line.word("EXISTS")) return EXISTS
    if (op !== "incr" && op !== "decr") throw new Broken(MISMATCH)
    return { kind: "counter", value: line.uint64() }
  }

  /** `VALUE <key> <flags> <bytes> [<cas>]`, then a data block. */
  private parseValue(id: number): number {
    const line = this.line
    // memcached answers in the order asked; twemproxy does not always.
    const index = this.findKey(id, this.cursor) ?? this.findKey(id, 0)
    if (index === undefined) throw new Broken("it sent a value that was not asked for")
    const request = this.pending.peek(index)!
    const flags = line.uint32()
    const size = this.sized(line.uint32())
    const cas = request.op === "get" ? 0n : line.uint64()
    const next = line.block(size)
    if (next < 0) return next
    this.cursor = index + 1
    request.settle({ kind: "hit", data: line.data, start: line.next, end: line.next + size, flags, cas })
    return next
  }

  private findKey(id: number, from: number): number | undefined {
    for (let index = from;; index++) {
      const request = this.pending.peek(index)
      if (request?.id !== id) return undefined
      if (!request.settled && this.line.word(request.key)) return index
    }
  }

  /** Gives the reply to every request of the oldest line that has had none. */
  private answerLine(reply: Reply): void {
    const { id } = this.head()
    while (this.pending.peek()?.id === id) this.answer(reply)
    this.cursor = 0
  }
}

/** The ASCII protocol. With `merge`, neighbouring reads go out as one multi-key `get`. */
export const ascii = (merge: boolean): Protocol => ({
  family: "text",
  session: (maxValue) => new AsciiSession(maxValue, merge)
})
