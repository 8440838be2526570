/** Reads that look at a hit where it lies in the socket's buffer, and copy only what they need. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { Command } from "../../Command.js"
import type { Item } from "../../Item.js"
import { type Extras, VIEW } from "../command/extras.js"
import type { Caller, Outcome } from "../command/result.js"
import type { Continuation } from "../effect/continuation.js"
import { withFiber } from "../effect/fibers.js"
import { asBuffer } from "../engine/protocol/bytes.js"
import { Hit } from "../engine/protocol/reply.js"
import { needsSpans, startAll } from "./start.js"
import { DISPATCH, type Execute } from "./types.js"

/** Takes what it needs of a hit. It runs inside the parser, so it must not throw or run a user's code. */
export type View<A> = (hit: Hit) => A

/** An item as a view sees it. */
const hitOf = ({ cas, flags, value }: Item): Hit => new Hit(asBuffer(value), 0, value.length, flags, cas)

/** A read with its view. Built as one literal: a copy with a symbol added would slow every later look at it. */
export type Viewed = Command & Extras & { readonly [VIEW]: View<unknown> }

/** The result of a read, with the view of each item in its place. */
export const viewed = (found: unknown, view: View<unknown>): unknown =>
  found instanceof Map
    ? new Map(Array.from(found, ([key, item]) => [key, view(hitOf(item))]))
    : Option.map(found as Option.Option<Item>, (item) => view(hitOf(item)))

/** What a read of one key has found, or a read of many under that key. A failure has found nothing. */
export const foundIn = <A>(outcome: Outcome, key: string = ""): A | undefined => {
  if (outcome._tag !== "Success") return undefined
  const found = outcome.value as Option.Option<A> | Map<string, A>
  return found instanceof Map ? found.get(key) : found._tag === "Some" ? found.value : undefined
}

/** Runs a read of items through an interceptor, which sees an `Item`. The outcome has the view of each in its place. */
export const outcomeOfViewed = (execute: Execute, { [VIEW]: view, ...plain }: Viewed): Effect.Effect<Outcome> =>
  Effect.match(execute(plain), { onSuccess: (found) => Exit.succeed(viewed(found, view)), onFailure: Exit.fail })

/** Hands the outcome of a read to `then`, which runs in the waiting fiber. */
class Reading<A, E> implements Caller {
  constructor(
    private readonly continuation: Continuation<A, E>,
    private readonly next: (outcome: Outcome) => Effect.Effect<A, E>
  ) {}

  finish(outcome: Outcome): void {
    this.continuation.finish(withFiber(() => this.next(outcome)))
  }

  abandoned(): boolean {
    return this.continuation.abandoned()
  }
}

/** Runs a read for a fiber that is about to wait, and lets it go on with `then`: one step more than a plain `get`. */
export const readThen = <A, E>(
  continuation: Continuation<A, E>,
  execute: Execute,
  command: Viewed,
  then: (outcome: Outcome) => Effect.Effect<A, E>
): void => {
  const dispatch = execute[DISPATCH]
  if (dispatch === undefined) continuation.finish(Effect.flatMap(outcomeOfViewed(execute, command), then))
  else if (needsSpans(execute, continuation.fiber)) {
    startAll(continuation, execute, [command], ([outcome]) => then(outcome!))
  } else dispatch(command, new Reading(continuation, then), continuation.fiber)
}
