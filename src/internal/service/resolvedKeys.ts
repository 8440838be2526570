/**
 * Finds out which items a read really names after all interceptors have run. An interceptor may prefix each key with a
 * tenant, or choose another client, so callers with equal keys may mean different items.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Gets, GetsMany } from "../../Command.js"
import { VIEW } from "../command/extras.js"
import { contextOf, makeTag } from "../effect/core.js"
import type { ContextSource } from "../effect/fibers.js"
import { globalName, globalValue } from "../engine/global.js"
import type { Dispatch } from "./types.js"

/** The set travels in the context, since an interceptor may rebuild the command. */
const recordedKeys = makeTag<Set<string>>(globalName("ResolvedKeys"))

const layers = globalValue("layers", () => ({ count: 0 }))

/** Runs a read. Returns its result, and an ID (layer, key and group key) for each item that it asked a layer for. */
export const withResolvedKeys = <A>(read: Effect.Effect<A>): Effect.Effect<readonly [A, ReadonlyArray<string>]> => {
  const items = new Set<string>()
  return Effect.map(Effect.provideService(read, recordedKeys, items), (result) => [result, [...items]])
}

/** Wraps a layer's dispatch, so that it records the keys of each read that runs under `withResolvedKeys`. */
export const withKeyRecording = (dispatch: Dispatch): Dispatch => {
  const layer = layers.count++
  const record = (command: Gets | GetsMany, contextSource: ContextSource): void => {
    const items = Option.getOrUndefined(Context.getOption(contextOf(contextSource), recordedKeys))
    const keys = command._tag === "Gets" ? [command.key] : command.keys
    if (items === undefined || !Array.isArray(keys)) return
    for (const key of keys) items.add(`${layer} ${String(key)} ${String(command.groupKey)}`)
  }
  return (command, caller, contextSource) => {
    if ((command?._tag === "Gets" || command?._tag === "GetsMany") && !(VIEW in command)) record(command, contextSource)
    dispatch(command, caller, contextSource)
  }
}
