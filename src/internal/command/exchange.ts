import type { Destination } from "../engine/cluster/backend.js"
import { type Fault, MISSING, type Reply } from "../engine/protocol/reply.js"
import { type Receiver, receiver, Request, type WriteTime } from "../engine/protocol/request.js"
import type { Single } from "../input/prepare.js"
import { type Caller, type Outcome, outcomeOf, type Progress } from "./result.js"

/** Creating a counter loses a race only to someone who deletes it again at once, so a few turns are plenty. */
const MAX_TURNS = 16

/** A command for one key, on its way. That is one request, except where a protocol needs help to keep the rules. */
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
      // The key was missing, and a server without tokens has created it. That is undone.
      return this.destination.submit(new Request("delete", key).to(receiver(() => this.finish(MISSING, request))))
    }
    if (initial === undefined) return this.finish(reply, request)
    if (reply.kind === "ok") return this.finish({ kind: "counter", value: initial }, request)
    if ((reply.kind !== "missing" && reply.kind !== "notStored") || ++this.turns === MAX_TURNS) {
      return this.finish(reply, request)
    }
    // ASCII cannot create a counter, so `add` does. Whoever loses the race to create it counts after all.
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
