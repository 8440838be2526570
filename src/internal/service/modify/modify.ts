/** The `modify` operation: validates its arguments, and applies the user's function through `update.ts`. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { StoreOptions } from "../../../Item.js"
import type { DecodeError, Exists, InvalidArgument, StoreError } from "../../../MemcachedError.js"
import { notText } from "../../command/result.js"
import { flatMapEager } from "../../effect/eager.js"
import { asBuffer, textOf } from "../../engine/protocol/bytes.js"
import { checked, checkFunction, checkInteger, checkOptions, invalid } from "../../input/check.js"
import { ALL_OPTIONS, OPTIONS_BY_TAG } from "../../input/fields.js"
import { describeThrown, kindOf } from "../../input/quote.js"
import type { Execute } from "../types.js"
import { type Change, type ItemData, update } from "./update.js"

const MODIFY_OPTIONS = OPTIONS_BY_TAG["Cas"]!.filter((name) => name !== "noreply")

/** Decodes an item's value as UTF-8. */
export const itemText = (key: string, item: ItemData): Effect.Effect<string, DecodeError> => {
  const text = textOf(asBuffer(item.value))
  return text === undefined ? Effect.fail(notText(key, item.flags)) : Effect.succeed(text)
}

/** Decodes the old item, if any, and calls the user's function with it. A throw becomes an `InvalidArgument`. */
export const applyToItem = <A, B>(
  f: (old: Option.Option<A>) => B,
  old: Option.Option<ItemData>,
  decode: (item: ItemData) => Effect.Effect<A, DecodeError>
): Effect.Effect<B, InvalidArgument | DecodeError> => {
  const call = (value: Option.Option<A>): Effect.Effect<B, InvalidArgument> => {
    try {
      return Effect.succeed(f(value))
    } catch (thrown) {
      return Effect.fail(invalid("function", describeThrown(thrown)))
    }
  }
  return Option.isNone(old) ? call(Option.none()) : flatMapEager(decode(old.value), (value) => call(Option.some(value)))
}

/** Adapts the user's function on text to the change that `update` takes. */
const textChange =
  (key: string, f: (old: Option.Option<string>) => string, flags: number | undefined) =>
  (old: Option.Option<ItemData>): Effect.Effect<Change<string>, InvalidArgument | DecodeError> =>
    flatMapEager(applyToItem(f, old, (item) => itemText(key, item)), (value) =>
      typeof value === "string"
        ? Effect.succeed({ result: value, store: { value, flags: flags ?? Option.getOrUndefined(old)?.flags ?? 0 } })
        : Effect.fail(invalid("function", `it must return a string, and returned ${kindOf(value)}`)))

/** Atomically replaces an item's text with `f` of it, and returns the new text. Keeps the flags by default. */
export const modify = (
  execute: Execute,
  key: string,
  f: (old: Option.Option<string>) => string,
  options: Omit<StoreOptions, "noreply"> | undefined
): Effect.Effect<string, Exists | DecodeError | StoreError> =>
  checked(() => {
    const given = checkOptions("options", options, ALL_OPTIONS, MODIFY_OPTIONS)
    checkFunction("function", f)
    if (given.flags !== undefined) checkInteger("flags", given.flags, 0, 0xffffffff)
    return given
  }).pipe(Effect.flatMap((given) => update(execute, key, textChange(key, f, given.flags), given)))
