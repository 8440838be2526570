/** Commands that go out on a caller's behalf, but that no fiber waits for. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { type Extras, VIEW } from "../command/extras.js"
import { type Caller, firstErrorIn, type Outcome } from "../command/result.js"
import { withContinuation } from "../effect/continuation.js"
import { fold } from "../effect/core.js"
import { CapturedContext } from "../effect/fibers.js"
import { toInvalidArgument } from "../input/check.js"
import { DISPATCH, type Dispatch, type Execute, TRAITS } from "./types.js"
import { viewed } from "./view.js"

/** Runs one command or more with no span. Those of one key keep their order. `then` never runs inside a parser. */
export type Send = (
  commands: ReadonlyArray<Command & Extras>,
  captured: CapturedContext,
  then: (outcomes: Array<Outcome>) => void
) => void

/** The way to send through a client. Where its layer keeps the order, that needs neither a fiber nor a batch's care. */
export const sendThrough = (client: Operations): Send => {
  const { [DISPATCH]: dispatch, [TRAITS]: traits }: Execute = client.execute
  return dispatch !== undefined && traits?.ordered ? directly(dispatch) : asBatch(client)
}

/** Sends for a fiber, which waits for the outcomes. The commands go out even if it is interrupted. */
export const sending = (send: Send, commands: Parameters<Send>[0]): Effect.Effect<Array<Outcome>> =>
  withContinuation<undefined, Array<Outcome>, never>(
    (continuation) =>
      send(
        commands,
        new CapturedContext(continuation.fiber),
        (outcomes) => continuation.finish(Effect.succeed(outcomes))
      ),
    undefined
  )

/** The same, but it fails with the first of them that has. */
export const sendingAll = (send: Send, commands: Parameters<Send>[0]): Effect.Effect<Array<Outcome>, MemcachedError> =>
  Effect.flatMap(sending(send, commands), (outcomes) => {
    const error = firstErrorIn(outcomes)
    return error === undefined ? Effect.succeed(outcomes) : Effect.fail(error)
  })

/** Whether a client is a layer's own, with no interceptor on top. */
export const isDirect = (client: Operations): boolean => (client.execute as Execute)[DISPATCH] !== undefined

const never = (): boolean => false

const directly = (dispatch: Dispatch): Send => (commands, captured, then) => {
  const outcomes = commands.map((): Outcome => Exit.void)
  let left = commands.length
  let isLater = false
  commands.forEach((command, index) => {
    const finish: Caller["finish"] = (outcome) => {
      outcomes[index] = outcome
      if (--left > 0) return
      if (isLater) void Promise.resolve().then(() => then(outcomes))
      else then(outcomes)
    }
    dispatch(command, { abandoned: never, finish }, captured)
  })
  isLater = true
}

/** The indexes of the commands: each key's first, then each key's second. A batch waits before it reuses a key. */
const inWaves = (commands: ReadonlyArray<Command>): Array<number> => {
  const counts = new Map<unknown, number>()
  const waves = commands.map((command) => {
    const key = "key" in command ? command.key : undefined
    return counts.set(key, (counts.get(key) ?? 0) + 1).get(key)!
  })
  return [...commands.keys()].sort((a, b) => waves[a]! - waves[b]!)
}

const asBatch = (client: Operations): Send => (commands, captured, then) => {
  const order = inWaves(commands)
  // An interceptor sees an `Item`, so the views come afterwards.
  const batch = client.batch(order.map((index) => commands[index]!).map(({ [VIEW]: _view, ...plain }) => plain))
  captured.fork(Effect.withTracerEnabled(batch, false)).addObserver((exit) => {
    const outcomes = Array<Outcome>(commands.length)
    order.forEach((index, place) => {
      const view = commands[index]![VIEW]
      const succeed = (value: unknown): Outcome => Exit.succeed(view === undefined ? value : viewed(value, view))
      outcomes[index] = Exit.isFailure(exit)
        ? Exit.fail(toInvalidArgument("interceptor", Cause.squash(exit.cause)))
        : fold<unknown, MemcachedError, Outcome>(exit.value[place]!, succeed, Exit.fail)
    })
    then(outcomes)
  })
}
