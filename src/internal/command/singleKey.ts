/**
 * Runs a single-key command: submits its request, and reports the reply to the caller as an outcome. Two cases take
 * further requests: creating a counter over ASCII, and undoing a `cas` that the server treated as an `add`.
 */
import type { Destination } from "../engine/cluster/backend.js"
import { type Fault, MISSING, type Reply } from "../engine/protocol/reply.js"
import { type Receiver, receiver, Request, type WriteTime } from "../engine/protocol/request.js"
import type { SingleKeyCommand } from "../input/requests.js"
import { type CommandCaller, type Outcome, outcomeOf, type RunningCommand } from "./result.js"

/** A retry is needed only if another client creates the counter and deletes it again at once, so a few suffice. */
const MAX_CREATE_ATTEMPTS = 16

/** A single-key command in flight. */
export class SingleKeyCall implements Receiver, RunningCommand {
  private createAttempts = 0

  constructor(
    private readonly command: SingleKeyCommand,
    private readonly firstRequest: Request,
    private readonly destination: Destination,
    private readonly caller: CommandCaller
  ) {}

  start(): void {
    this.caller.onRoute?.([this.destination], this)
    this.destination.submit(this.firstRequest.to(this))
  }

  abandoned(write?: WriteTime): boolean {
    return this.caller.abandoned(write)
  }

  receive(reply: Reply, request: Request): void {
    // Only an increment or a decrement that may create its counter has `initial`.
    const { initial, key } = this.firstRequest
    if (reply.kind === "casIgnored") {
      // The key was missing, and a server with cas disabled created it anyway. Delete it again.
      return this.destination.submit(new Request("delete", key).to(receiver(() => this.finish(MISSING, request))))
    }
    if (initial === undefined) return this.finish(reply, request)
    if (reply.kind === "ok") return this.finish({ kind: "counter", value: initial }, request)
    if ((reply.kind !== "missing" && reply.kind !== "notStored") || ++this.createAttempts === MAX_CREATE_ATTEMPTS) {
      return this.finish(reply, request)
    }
    // ASCII's `incr` and `decr` cannot create a counter, so `add` does. If another client added it first, count again.
    this.destination.submit((reply.kind === "missing" ? this.createCounter(initial) : this.countAgain()).to(this))
  }

  outcomeOnDeadline(reason: Fault): Outcome {
    return outcomeOf(this.command, reason, this.firstRequest)
  }

  private finish(reply: Reply, request: Request): void {
    this.caller.finish(outcomeOf(this.command, reply, request))
  }

  private createCounter(initial: bigint): Request {
    return new Request("add", this.firstRequest.key).withValue(String(initial)).withExpiryOf(this.firstRequest)
  }

  private countAgain(): Request {
    const { initial, key, operand, op } = this.firstRequest
    return Object.assign(new Request(op, key).withExpiryOf(this.firstRequest), { initial, operand })
  }
}
