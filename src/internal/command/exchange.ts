/**
 * Runs a single-key command: submits its request, and reports the reply to the caller as an outcome. Two cases take
 * further requests: creating a counter over ASCII, and undoing a `cas` that the server treated as a `set`.
 */
import type { Destination } from "../engine/cluster/backend.js"
import { type Fault, MISSING, type Reply } from "../engine/protocol/reply.js"
import { type Receiver, receiver, Request, type WriteTime } from "../engine/protocol/request.js"
import type { Single } from "../input/prepare.js"
import { type Caller, type Outcome, outcomeOf, type Progress } from "./result.js"

/**
 * Creating a counter is retried only if another client creates it and deletes it again at once, so a few attempts
 * suffice.
 */
const MAX_TURNS = 16

/** A single-key command in flight. */
export class Exchange implements Receiver, Progress {
  private turns = 0

  constructor(
    private readonly command: Single,
    private readonly first: Request,
    private readonly destination: Destination,
    private readonly caller: Caller
  ) {}

  start(): void {
    this.caller.onRoute?.([this.destination], this)
    this.destination.submit(this.first.to(this))
  }

  abandoned(write?: WriteTime): boolean {
    return this.caller.abandoned(write)
  }

  receive(reply: Reply, request: Request): void {
    const { initial, key } = this.first
    if (reply.kind === "casIgnored") {
      // // The key was missing, and a server with cas disabled created it anyway. Delete it again.
      return this.destination.submit(new Request("delete", key).to(receiver(() => this.finish(MISSING, request))))
    }
    if (initial === undefined) return this.finish(reply, request)
    if (reply.kind === "ok") return this.finish({ kind: "counter", value: initial }, request)
    if ((reply.kind !== "missing" && reply.kind !== "notStored") || ++this.turns === MAX_TURNS) {
      return this.finish(reply, request)
    }
    // // ASCII's `incr` and `decr` cannot create a counter, so `add` does. If another client added it first, count
    // again.
    this.destination.submit((reply.kind === "missing" ? this.creation(initial) : this.recount()).to(this))
  }

  cutShort(reason: Fault): Outcome {
    return outcomeOf(this.command, reason, this.first)
  }

  private finish(reply: Reply, request: Request): void {
    this.caller.finish(outcomeOf(this.command, reply, request))
  }

  private creation(initial: bigint): Request {
    return new Request("add", this.first.key).carrying(String(initial)).expiringAs(this.first)
  }

  private recount(): Request {
    const { initial, key, number, op } = this.first
    return Object.assign(new Request(op, key).expiringAs(this.first), { initial, number })
  }
}
