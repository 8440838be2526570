/** Sends the library's own commands from callback code, in a captured context, with no fiber to wait for them. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { type Extras, VIEW } from "../command/extras.js"
import { type CommandCaller, firstErrorIn, type Outcome } from "../command/result.js"
import { withContinuation } from "../effect/continuation.js"
import { fold } from "../effect/core.js"
import { CapturedContext } from "../effect/fibers.js"
import { toInvalidArgument } from "../input/check.js"
import { DISPATCH, type Dispatch, type Execute, LAYER_INFO } from "./types.js"
import { applyView } from "./view.js"

/** Sends one or more commands, without spans and in order for each key. `then` never runs inside a parser. */
export type Send = (
  commands: ReadonlyArray<Command & Extras>,
  captured: CapturedContext,
  then: (outcomes: Array<Outcome>) => void
) => void

/** Makes a client's `Send`. An ordered layer without an interceptor needs neither a fiber nor a batch. */
export const sendThrough = (client: Operations): Send => {
  const { [DISPATCH]: dispatch, [LAYER_INFO]: info }: Execute = client.execute
  return dispatch !== undefined && info?.ordered ? sendDirectly(dispatch) : sendAsBatch(client)
}

/** Sends commands, and suspends the fiber until all have ended. They are sent even if the fiber is interrupted. */
export const sendAndWait = (send: Send, commands: Parameters<Send>[0]): Effect.Effect<Array<Outcome>> =>
  withContinuation<Array<Outcome>>(
    (continuation) =>
      send(
        commands,
        new CapturedContext(continuation.fiber),
        (outcomes) => continuation.finish(Effect.succeed(outcomes))
      )
  )

/** Like `sendAndWait`, but fails with the first command's error, if any has one. */
export const sendOrFail = (send: Send, commands: Parameters<Send>[0]): Effect.Effect<Array<Outcome>, MemcachedError> =>
  Effect.flatMap(sendAndWait(send, commands), (outcomes) => {
    const error = firstErrorIn(outcomes)
    return error === undefined ? Effect.succeed(outcomes) : Effect.fail(error)
  })

const never = (): boolean => false

const sendDirectly = (dispatch: Dispatch): Send => (commands, captured, then) => {
  const outcomes = commands.map((): Outcome => Exit.void)
  let remaining = commands.length
  let hasReturned = false
  commands.forEach((command, index) => {
    const finish: CommandCaller["finish"] = (outcome) => {
      outcomes[index] = outcome
      if (--remaining > 0) return
      // A reply arrives inside the parser, so leave that stack first.
      if (hasReturned) void Promise.resolve().then(() => then(outcomes))
      else then(outcomes)
    }
    dispatch(command, { abandoned: never, finish }, captured)
  })
  hasReturned = true
}

/**
 * Returns the commands' indexes, with every key's first command before any key's second, and so on. A batch starts a
 * new round at a repeated key, so this order takes the fewest rounds.
 */
const interleaveByKey = (commands: ReadonlyArray<Command>): Array<number> => {
  const counts = new Map<unknown, number>()
  const occurrences = commands.map((command) => {
    const key = "key" in command ? command.key : undefined
    return counts.set(key, (counts.get(key) ?? 0) + 1).get(key)!
  })
  return [...commands.keys()].sort((a, b) => occurrences[a]! - occurrences[b]!)
}

const sendAsBatch = (client: Operations): Send => (commands, captured, then) => {
  const order = interleaveByKey(commands)
  // An interceptor must see plain `Item`s, so the views are applied afterwards.
  const batch = client.batch(order.map((index) => commands[index]!).map(({ [VIEW]: _view, ...plain }) => plain))
  captured.fork(Effect.withTracerEnabled(batch, false)).addObserver((exit) => {
    const outcomes = Array<Outcome>(commands.length)
    order.forEach((index, position) => {
      const view = commands[index]![VIEW]
      const succeed = (value: unknown): Outcome => Exit.succeed(view === undefined ? value : applyView(value, view))
      outcomes[index] = Exit.isFailure(exit)
        ? Exit.fail(toInvalidArgument("interceptor", Cause.squash(exit.cause)))
        : fold<unknown, MemcachedError, Outcome>(exit.value[position]!, succeed, Exit.fail)
    })
    then(outcomes)
  })
}
