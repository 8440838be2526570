/** Zero-copy reads: a view inspects a hit in the socket's buffer, and copies only what it needs. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { Command } from "../../Command.js"
import type { Item } from "../../Item.js"
import { type Extras, VIEW } from "../command/extras.js"
import type { Outcome } from "../command/result.js"
import type { Continuation } from "../effect/continuation.js"
import { asBuffer } from "../engine/protocol/bytes.js"
import { Hit } from "../engine/protocol/reply.js"
import { startThen } from "./start.js"
import { type Execute, isIntercepted } from "./types.js"

/** Extracts a value from a hit. It runs inside the parser, so it must not throw or run user code. */
export type View<A> = (hit: Hit) => A

/** Presents an `Item` as a hit, so that a view can read it. */
const hitOf = ({ cas, flags, value }: Item): Hit => new Hit(asBuffer(value), 0, value.length, flags, cas)

/** A read command with its view. Build it as one literal: a copy with a symbol added slows every later access. */
export type ViewedRead = Command & Extras & { readonly [VIEW]: View<unknown> }

/** Applies a view to each `Item` in a read's result, which is an `Option` or a `Map`. */
export const applyView = (found: unknown, view: View<unknown>): unknown =>
  found instanceof Map
    ? new Map(Array.from(found, ([key, item]) => [key, view(hitOf(item))]))
    : Option.map(found as Option.Option<Item>, (item) => view(hitOf(item)))

/** The value that a single-key read found, or that a multi-key read found for `key`. Undefined on a miss or failure. */
export const foundIn = <A>(outcome: Outcome, key: string = ""): A | undefined => {
  if (outcome._tag !== "Success") return undefined
  const found = outcome.value as Option.Option<A> | Map<string, A>
  return found instanceof Map ? found.get(key) : found._tag === "Some" ? found.value : undefined
}

/** Runs a read through an interceptor, which must see plain `Item`s, and applies the view afterwards. */
export const readIntercepted = (execute: Execute, { [VIEW]: view, ...plain }: ViewedRead): Effect.Effect<Outcome> =>
  Effect.match(execute(plain), { onSuccess: (found) => Exit.succeed(applyView(found, view)), onFailure: Exit.fail })

/** Starts a read for a fiber that is about to suspend, and resumes it with `then`: one fiber step more than a `get`. */
export const readThen = <A, E>(
  continuation: Continuation<A, E>,
  execute: Execute,
  command: ViewedRead,
  then: (outcome: Outcome) => Effect.Effect<A, E>
): void =>
  isIntercepted(execute)
    ? continuation.finish(Effect.flatMap(readIntercepted(execute, command), then))
    : startThen(continuation, execute, command, then)
