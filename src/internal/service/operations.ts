/**
 * Implements the public operations (`get`, `prepend` and so on). Each builds a `Command` and passes it to `execute`,
 * which is `tag.ts`'s for an accessor and `service.ts`'s for a client.
 */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"
import type { Command } from "../../Command.js"
import type { PartialOptions } from "../../Item.js"
import type { InvalidArgument } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { checkOptions } from "../input/check.js"
import { ALL_OPTIONS, OPTIONS_BY_TAG } from "../input/fields.js"
import { modify } from "./modify/modify.js"
import type { Primitives } from "./types.js"

/**
 * Copies an iterable now, so that a retry does not find it consumed. Anything else, including a string, is returned as
 * it is for the command's validation to reject.
 */
export const toArray = <A>(items: Iterable<A>): Array<A> =>
  typeof items === "object" && Predicate.isIterable(items) ? Array.from(items) : items as Array<A>

const isPlainObject = (value: unknown): value is object =>
  Object.prototype.toString.call(value) === "[object Object]" && !Predicate.isIterable(value)

/** Like `toArray`, for an iterable of pairs or a record. */
export const pairsOf = <A>(
  entries: Iterable<readonly [string, A]> | Readonly<Record<string, A>>
): Array<readonly [string, A]> =>
  isPlainObject(entries) ? Object.entries(entries) : toArray(entries as Iterable<readonly [string, A]>)

/** Keeps only `partial`. Used as a callback, as in `Effect.forEach(groups, stats)`, an operation gets an index here. */
const onlyPartial = (options: PartialOptions | undefined): PartialOptions | undefined =>
  options?.partial === true ? { partial: true } : undefined

/** Adds the caller's options to a command, and runs it. An unknown option fails with `InvalidArgument`. */
export const withOptions = <C extends Command, A, E, R>(
  command: C,
  options: object | undefined,
  run: (command: C) => Effect.Effect<A, E, R>
): Effect.Effect<A, E | InvalidArgument, R> => {
  if (options === undefined) return run(command)
  try {
    Object.assign(command, checkOptions("options", options, ALL_OPTIONS, OPTIONS_BY_TAG[command._tag]))
  } catch (error) {
    return Effect.fail(error as InvalidArgument)
  }
  return run(command)
}

/** Builds every operation from the primitives: the accessors on `Memcached`, or the methods of a client. */
export const operations = <R = never>({ batch, withExecute, execute }: Primitives<R>): Operations<R> => {
  const run = <A, E>(command: Command, options?: object) =>
    withOptions(command, options, execute) as Effect.Effect<A, E, R>

  const self: Operations<R> = {
    set: (key, value, options) => run({ _tag: "Set", key, value }, options),
    add: (key, value, options) => run({ _tag: "Add", key, value }, options),
    replace: (key, value, options) => run({ _tag: "Replace", key, value }, options),
    append: (key, value, options) => run({ _tag: "Append", key, value }, options),
    prepend: (key, value, options) => run({ _tag: "Prepend", key, value }, options),
    cas: (key, value, token, options) => run({ _tag: "Cas", key, value, token }, options),
    get: (key, options) => run({ _tag: "Get", key }, options),
    getBytes: (key, options) => run({ _tag: "GetBytes", key }, options),
    gets: (key, options) => run({ _tag: "Gets", key }, options),
    getMany: (keys, options) => run({ _tag: "GetMany", keys: toArray(keys) }, options),
    getsMany: (keys, options) => run({ _tag: "GetsMany", keys: toArray(keys) }, options),
    setMany: (entries, options) => run({ _tag: "SetMany", entries: pairsOf(entries) }, options),
    delete: (key, options) => run({ _tag: "Delete", key }, options),
    deleteMany: (keys, options) => run({ _tag: "DeleteMany", keys: toArray(keys) }, options),
    touch: (key, options) => run({ _tag: "Touch", key }, options),
    getAndTouch: (key, options) => run({ _tag: "GetAndTouch", key }, options),
    timeToLive: (key, options) => run({ _tag: "TimeToLive", key }, options),
    increment: (key, by, options) => run({ _tag: "Increment", key, by }, options),
    decrement: (key, by, options) => run({ _tag: "Decrement", key, by }, options),
    modify: (key, f, options) => withExecute((execute) => modify(execute, key, f, options)),
    flush: (options) => run({ _tag: "Flush" }, options),
    version: (options) => run({ _tag: "Version" }, onlyPartial(options)),
    stats: (group, options) => run({ _tag: "Stats", group }, onlyPartial(options)),
    keys: () => Stream.unwrap(self.execute({ _tag: "Keys" })),
    execute: execute as Operations<R>["execute"],
    batch: (commands) => {
      const list: unknown = toArray(commands)
      // A batch has no error channel, so an argument that is not a list counts as one invalid command.
      return batch(Array.isArray(list) ? list : [undefined]) as never
    }
  }
  return self
}
