/** Reads that look at a hit where it lies in the socket's buffer, and copy only what they need. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Command } from "../../Command.js"
import type { Item } from "../../Item.js"
import type { KeyedError } from "../../MemcachedError.js"
import { type Extras, VIEW } from "../command/extras.js"
import { asBuffer } from "../engine/protocol/bytes.js"
import type { Hit } from "../engine/protocol/reply.js"
import type { Execute } from "./types.js"

/** Takes what it needs of a hit. It runs inside the parser, so it must not throw or run a user's code. */
export type View<A> = (hit: Hit) => A

/** An item as a view sees it. */
export const hitOf = ({ cas, flags, value }: Item): Hit => ({
  kind: "hit",
  data: asBuffer(value),
  start: 0,
  end: value.length,
  flags,
  cas
})

/** Runs a `Gets` or a `GetAndTouch`, with `view` of the item in its place. An interceptor still sees an `Item`. */
export const viewOne = <A>(
  execute: Execute,
  command: Command & Extras,
  view: View<A>
): Effect.Effect<Option.Option<A>, KeyedError> =>
  (execute.start === undefined
    ? Effect.map(execute(command), (item) => Option.map(item as Option.Option<Item>, (item) => view(hitOf(item))))
    : execute({ ...command, [VIEW]: view })) as never

/** As `viewOne`, for a `GetsMany`. */
export const viewMany = <A>(
  execute: Execute,
  command: Command & Extras,
  view: View<A>
): Effect.Effect<ReadonlyMap<string, A>, KeyedError> =>
  (execute.start === undefined
    ? Effect.map(
      execute(command),
      (items) => new Map(Array.from(items as Map<string, Item>, ([key, item]) => [key, view(hitOf(item))]))
    )
    : execute({ ...command, [VIEW]: view })) as never
