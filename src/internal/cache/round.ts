import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { type Extras, UPKEEP, VIEW } from "../command/extras.js"
import type { Outcome } from "../command/result.js"
import { fold } from "../effect/core.js"
import { withFiber } from "../effect/fibers.js"
import { waiting } from "../effect/waiter.js"
import { startAll } from "../service/interpreter.js"
import type { Dispatch, Execute } from "../service/types.js"
import { type View, viewed } from "../service/view.js"
import { reread } from "./commands.js"
import type { Entry } from "./entry.js"

type Handler = (outcome: Outcome) => void

const ignore: Handler = () => {}

/** Commands that go out together, each with what to do with its outcome. The handlers run in order. */
export class Round {
  private readonly commands: Array<Command & Extras> = []
  private readonly handlers: Array<Handler> = []

  constructor(private readonly client: Operations, private readonly view: View<Entry>) {}

  add(command: Command & Extras, handler: Handler = ignore): void {
    this.commands.push(command)
    this.handlers.push(handler)
  }

  /** Reads a slot. The outcome holds an `Entry` in place of the item. */
  read(key: string, handler: Handler): void {
    if (this.dispatch !== undefined) return this.add({ _tag: "Gets", key, [UPKEEP]: true, [VIEW]: this.view }, handler)
    this.add(reread(key), (outcome) => handler(Exit.map(outcome, (found) => viewed(found, this.view))))
  }

  /** Sends the commands, and goes on with `next` once their handlers have run. */
  send<E>(next: () => Effect.Effect<void, E>): Effect.Effect<void, E> {
    const { commands, dispatch, handlers } = this
    if (commands.length === 0) return Effect.suspend(next)
    if (dispatch === undefined) {
      return Effect.flatMap(this.client.batch(commands), (results) => {
        results.forEach((result, i) =>
          handlers[i]!(fold<unknown, MemcachedError, Outcome>(result, Exit.succeed, Exit.fail))
        )
        return next()
      })
    }
    return waiting<undefined, void, E>((waiter) =>
      startAll(dispatch, waiter, commands, (outcomes) => {
        // An interrupted caller is already cleaning up, by what it knew.
        if (!waiter.abandoned()) outcomes.forEach((outcome, i) => handlers[i]!(outcome))
        waiter.finish(withFiber(next))
      }), undefined)
  }

  /** Where the layer itself keeps the order, a round needs none of a batch's care. */
  private get dispatch(): Dispatch | undefined {
    const execute: Execute = this.client.execute
    return execute.traits?.ordered ? execute.dispatch : undefined
  }
}
