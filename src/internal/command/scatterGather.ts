/** Runs a multi-key or broadcast command: submits one request per key or server, and combines the replies. */
import * as Exit from "effect/Exit"
import type { PartialOptions } from "../../Item.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Destination } from "../engine/cluster/backend.js"
import type { Fault, Reply } from "../engine/protocol/reply.js"
import type { Receiver, Request, WriteTime } from "../engine/protocol/request.js"
import type { BroadcastCommand, MultiKeyCommand } from "../input/requests.js"
import { type Extras, VIEW } from "./extras.js"
import { remoteErrorOf } from "./failure.js"
import { type CommandCaller, itemOf, notText, type Outcome, type RunningCommand } from "./result.js"

const READS = new Set<string>(["GetMany", "GetsMany", "Version", "Stats"])

/** A command of many requests. It finishes only when all have, so none takes effect after a failure is reported. */
export class ScatterGather implements Receiver, RunningCommand {
  private readonly results: Array<unknown>
  private remaining: number
  private requests: ReadonlyArray<Request> = []
  private failure: (() => MemcachedError) | undefined

  /** @param names Each request's key in the result map: an item's key, or a server's name. */
  constructor(
    private readonly command: (MultiKeyCommand | BroadcastCommand) & Extras,
    private readonly names: ReadonlyArray<string>,
    private readonly caller: CommandCaller
  ) {
    this.results = names.map(() => undefined)
    this.remaining = names.length
  }

  start(requests: ReadonlyArray<Request>, destinations: ReadonlyArray<Destination>): void {
    if (requests.length === 0) return this.caller.finish(this.outcome())
    this.requests = requests
    this.caller.onRoute?.(destinations, this)
    for (let index = 0; index < requests.length; index++) {
      const request = requests[index]!.to(this)
      request.index = index
      destinations[index]!.submit(request)
    }
  }

  abandoned(write?: WriteTime): boolean {
    return this.caller.abandoned(write)
  }

  receive(reply: Reply, request: Request): void {
    this.results[request.index] = this.resultOf(reply, request)
    if (--this.remaining === 0) this.caller.finish(this.outcome())
  }

  outcomeOnDeadline(reason: Fault): Outcome {
    for (const request of this.requests) if (!request.settled) this.fail(reason, request)
    return this.outcome()
  }

  private resultOf(reply: Reply, request: Request): unknown {
    switch (reply.kind) {
      case "hit": {
        if (request.op === "gets") return (this.command[VIEW] ?? itemOf)(reply)
        return reply.text() ?? this.failToDecode(request, reply.flags)
      }
      case "text":
        return reply.text
      case "stats":
        return reply.stats
      case "ok":
      case "missing":
        return undefined
      default:
        return this.fail(reply, request)
    }
  }

  private failToDecode({ index }: Request, flags: number): void {
    this.failure ??= () => notText(this.names[index]!, flags)
  }

  private fail(reply: Reply, { index, server }: Request): void {
    const { command } = this
    const reads = READS.has(command._tag)
    if (reads && (command as PartialOptions).partial) return
    const key = "keys" in command || "entries" in command ? this.names[index] : undefined
    // The error is built at the end, when it is known whether any request was sent.
    this.failure ??= () => {
      const here = this.requests.some((request) => request.sent && request.server === server)
      // A write that reached other servers must not be reported as unsent.
      const elsewhere = !here && !reads && this.requests.some(({ sent }) => sent)
      return remoteErrorOf(reply, { _tag: command._tag, key }, { server, sent: here || elsewhere, elsewhere })
    }
  }

  private outcome(): Outcome {
    if (this.failure !== undefined) return Exit.fail(this.failure())
    const { _tag } = this.command
    if (_tag === "SetMany" || _tag === "DeleteMany" || _tag === "Flush") return Exit.void
    const found = new Map<string, unknown>()
    for (let index = 0; index < this.names.length; index++) {
      const result = this.results[index]
      if (result !== undefined) found.set(this.names[index]!, result)
    }
    return Exit.succeed(found)
  }
}
