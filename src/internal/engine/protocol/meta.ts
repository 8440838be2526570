/** The meta protocol. Each request carries its id in the `O` flag, and its reply must bring that back. */
import type { Output } from "./output.js"
import { EXISTS, MISSING, NOT_STORED, OK, type Reply } from "./reply.js"
import type { Request } from "./request.js"
import { Broken, MISMATCH, type Protocol } from "./session.js"
import { TextSession } from "./text.js"

const MODES = { set: "", cas: "", add: " ME", replace: " MR", append: " MA", prepend: " MP" }
const [CAS, FLAGS, OPAQUE] = [99, 102, 79]

class MetaSession extends TextSession {
  protected readonly reportsQuietFailures = true
  private flags = 0
  private cas = 0n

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
      case "set":
      case "add":
      case "replace":
      case "append":
      case "prepend":
      case "cas":
        out.text("ms ").text(key).text(" ").decimal(request.size).text(MODES[op])
        if (request.flags !== 0) out.text(" F").decimal(request.flags)
        if (request.ttl !== Infinity) out.text(" T").decimal(request.exptime)
        if (op === "cas") out.text(` C${request.number}`)
        if (request.quiet) out.text(" q")
        else out.text(" O").decimal(request.id)
        out.text("\r\n").value(request).text("\r\n")
        return
      case "delete":
        out.text("md ").text(key)
        break
      case "incr":
      case "decr":
        out.text("ma ").text(key).text(` v M${op === "incr" ? "I" : "D"} D${request.number}`)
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
    if (line.word("VA")) return this.parseValue(request)
    if (request.op === "barrier") {
      this.answer(line.word("MN") ? OK : this.parseFailure())
    } else if (line.word("EN")) {
      // Not every 1.6 release repeats the id on a miss.
      if (!line.ended) this.parseFlags(request)
      this.answer(MISSING)
    } else {
      const reply = line.word("HD") ? OK : this.parseFailure()
      this.parseFlags(request)
      this.answer(reply)
    }
    return line.next
  }

  private parseFailure(): Reply {
    if (this.line.word("NS")) return NOT_STORED
    if (this.line.word("EX")) return EXISTS
    if (this.line.word("NF")) return MISSING
    throw new Broken(MISMATCH)
  }

  /** `VA <bytes> <flags>*`, then a data block. */
  private parseValue(request: Request): number {
    const line = this.line
    const size = this.sized(line.uint32())
    this.parseFlags(request)
    const next = line.block(size)
    if (next < 0) return next
    const { data, next: start } = line
    if (request.op === "incr" || request.op === "decr") {
      line.open(data, start, next)
      this.answer({ kind: "counter", value: line.uint64() })
    } else {
      this.answer({ kind: "hit", data, start, end: start + size, flags: this.flags, cas: this.cas })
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
    if (id !== request.id || request.op === "barrier") throw new Broken(MISMATCH)
  }
}

/** The meta protocol. */
export const meta: Protocol = { family: "text", session: (maxValue) => new MetaSession(maxValue) }
