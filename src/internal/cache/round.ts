import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { type Extras, UPKEEP, VIEW } from "../command/extras.js"
import type { Caller, Outcome } from "../command/result.js"
import { fold } from "../effect/core.js"
import { withFiber } from "../effect/fibers.js"
import { type Waiter, waiting } from "../effect/waiter.js"
import type { Dispatch, Execute } from "../service/types.js"
import { type View, viewed } from "../service/view.js"
import { reread } from "./commands.js"
import type { Entry } from "./entry.js"

type Handler = (outcome: Outcome) => void

const ignore: Handler = () => {}

/** One command of a round. */
class Step implements Caller {
  next: Step | undefined = undefined
  outcome: Outcome = Exit.void

  constructor(private readonly round: Round, readonly command: Command & Extras, readonly handler: Handler) {}

  finish(outcome: Outcome): void {
    this.outcome = outcome
    this.round.arrive()
  }

  abandoned(): boolean {
    return this.round.abandoned()
  }
}

/** Commands that go out together, each with what to do with its outcome. The handlers run in order. */
export class Round {
  private first: Step | undefined = undefined
  private last: Step | undefined = undefined
  private left = 0
  private waiter: Waiter<void, unknown> | undefined = undefined
  private next: Effect.Effect<void, unknown> = Effect.void
  /** Where the layer itself keeps the order, a round needs none of a batch's care. */
  private readonly dispatch: Dispatch | undefined

  constructor(private readonly client: Operations, private readonly view: View<Entry>) {
    const execute: Execute = client.execute
    this.dispatch = execute.traits?.ordered ? execute.dispatch : undefined
  }

  add(command: Command & Extras, handler: Handler = ignore): void {
    const step = new Step(this, command, handler)
    if (this.last === undefined) this.first = step
    else this.last.next = step
    this.last = step
    this.left++
  }

  /** Reads a slot. The outcome holds an `Entry` in place of the item. */
  read(key: string, handler: Handler): void {
    if (this.dispatch !== undefined) return this.add({ _tag: "Gets", key, [UPKEEP]: true, [VIEW]: this.view }, handler)
    this.add(reread(key), (outcome) => handler(Exit.map(outcome, (found) => viewed(found, this.view))))
  }

  /** Sends the commands, and goes on with `next` once their handlers have run. */
  send<E>(next: () => Effect.Effect<void, E>): Effect.Effect<void, E> {
    if (this.first === undefined) return Effect.suspend(next)
    if (this.dispatch === undefined) return Effect.flatMap(this.asBatch(), next)
    this.next = withFiber(next)
    return waiting(Round.start, this) as Effect.Effect<void, E>
  }

  /** Counts a step that has its outcome. */
  arrive(): void {
    if (--this.left > 0) return
    // An interrupted caller is already cleaning up, by what it knew.
    if (!this.abandoned()) { for (let step = this.first; step; step = step.next) step.handler(step.outcome) }
    this.waiter!.finish(this.next)
  }

  abandoned(): boolean {
    return this.waiter!.abandoned()
  }

  private static start(waiter: Waiter<void, unknown>, round: Round): void {
    round.waiter = waiter
    for (let step = round.first; step; step = step.next) round.dispatch!(step.command, step, waiter.fiber)
  }

  private asBatch(): Effect.Effect<void> {
    const steps: Array<Step> = []
    for (let step = this.first; step; step = step.next) steps.push(step)
    return Effect.map(
      this.client.batch(steps.map(({ command }) => command)),
      (results) =>
        results.forEach((result, i) =>
          steps[i]!.handler(fold<unknown, MemcachedError, Outcome>(result, Exit.succeed, Exit.fail))
        )
    )
  }
}
