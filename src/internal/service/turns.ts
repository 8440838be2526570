/** How an update's turn reaches the layer, which alone knows the item that a command ends up naming. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Command } from "../../Command.js"
import { type Extras, TURN, VIEW } from "../command/extras.js"
import { contextOf, makeTag } from "../effect/core.js"
import type { AnyFiber } from "../effect/fibers.js"
import type { Turn } from "../engine/turns/turn.js"

const current = makeTag<Turn>("effect-memcached/Turn")

/** For a read through an interceptor, which may build the command anew, or hand it to another client. */
export const withTurn = <A, E>(read: Effect.Effect<A, E>, turn: Turn): Effect.Effect<A, E> =>
  Effect.provideService(read, current, turn)

/** The turn of the update that a command is a step of. */
export const turnOf = (command: Command & Extras, fiber: AnyFiber): Turn | undefined => {
  const tag = command?._tag
  if (tag === "Cas" || tag === "Add") return command[TURN]
  if (tag !== "Gets" || command[VIEW] !== undefined) return undefined
  const turn = command[TURN] ?? Option.getOrUndefined(Context.getOption(contextOf(fiber), current))
  return turn?.ended ? undefined : turn
}
