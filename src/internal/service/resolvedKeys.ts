/** Which items a read names once every interceptor has had it. One may put a tenant before each key, or pick a client. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Gets, GetsMany } from "../../Command.js"
import { contextOf, makeTag } from "../effect/core.js"
import type { Sender } from "../effect/fibers.js"
import { globalName, globalValue } from "../engine/global.js"

/** In the services, since an interceptor may build a command anew. */
const noted = makeTag<Set<string>>(globalName("Items"))

const layers = globalValue("layers", () => ({ count: 0 }))

/** Runs a read, and also gives a name for each item that it has asked a layer for. */
export const withResolvedKeys = <A>(read: Effect.Effect<A>): Effect.Effect<readonly [A, ReadonlyArray<string>]> => {
  const items = new Set<string>()
  return Effect.map(Effect.provideService(read, noted, items), (result) => [result, [...items]])
}

/** A layer's way to note the items of a read. */
export const resolvedKeyRecorder = (): (command: Gets | GetsMany, sender: Sender) => void => {
  const layer = layers.count++
  return (command, sender) => {
    const items = Option.getOrUndefined(Context.getOption(contextOf(sender), noted))
    const keys = command._tag === "Gets" ? [command.key] : command.keys
    if (items === undefined || !Array.isArray(keys)) return
    for (const key of keys) items.add(`${layer} ${String(key)} ${String(command.groupKey)}`)
  }
}
