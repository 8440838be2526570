import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { ExpiryOptions, Item, Value } from "../../Item.js"
import { type DecodeError, Exists, type InvalidArgument, type StoreError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { notText } from "../command/result.js"
import { asBuffer, textOf } from "../engine/protocol/bytes.js"
import { invalid } from "../input/check.js"
import { describeThrown, kindOf } from "../input/quote.js"
import { applied } from "./applied.js"
import { backOff } from "./pause.js"

const MAX_ATTEMPTS = 64

/** What an update gives its caller, and what it stores, if anything. */
export interface Change<A> {
  readonly result: A
  readonly store?: { readonly value: Value; readonly flags: number }
}

/** Reads, changes and writes an item atomically: the write fails if anyone else's came first, and all is redone. */
export const update = <A, E, R, R2>(
  client: Pick<Operations<R>, "gets" | "add" | "cas">,
  key: string,
  change: (old: Option.Option<Item>) => Effect.Effect<Change<A>, E, R2>,
  options: ExpiryOptions
): Effect.Effect<A, E | Exists | StoreError, R | R2> =>
  Effect.gen(function*() {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      if (attempt > 0) yield* backOff(attempt)
      const old = yield* client.gets(key, { groupKey: options.groupKey })
      const { result, store } = yield* change(old)
      if (store === undefined) return result
      const how = { ...options, flags: store.flags, noreply: undefined }
      const won = yield* Option.isNone(old)
        ? applied(client.add(key, store.value, how))
        : applied(client.cas(key, store.value, old.value.cas, how))
      if (won) return result
    }
    return yield* new Exists({ key })
  })

/** An item's value as text. */
export const itemText = (key: string, item: Item): Effect.Effect<string, DecodeError> => {
  const text = textOf(asBuffer(item.value))
  return text === undefined ? Effect.fail(notText(key, item.flags)) : Effect.succeed(text)
}

/** Calls a user's function, which may throw, or be none. */
export const applying = <A, B>(f: (old: A) => B, old: A): Effect.Effect<B, InvalidArgument> =>
  Effect.try({ try: () => f(old), catch: (thrown) => invalid("function", describeThrown(thrown)) })

/** The `modify` operation. */
export const modify = <R>(
  client: Operations<R>,
  key: string,
  f: (old: Option.Option<string>) => string,
  options: ExpiryOptions & { readonly flags?: number | undefined }
): Effect.Effect<string, Exists | DecodeError | StoreError, R> => {
  // Checked here too, so that it is refused before anything is sent.
  if (typeof f !== "function") return Effect.fail(invalid("function", `modify got ${kindOf(f)}`))
  const apply = (old: Option.Option<string>): Effect.Effect<string, InvalidArgument> =>
    applying(f, old).pipe(
      Effect.filterOrFail(
        (value) => typeof value === "string",
        (value) => invalid("function", `it must return a string, and returned ${kindOf(value)}`)
      )
    )
  return update(client, key, (old) =>
    Effect.transposeMapOption(old, (item) => itemText(key, item)).pipe(
      Effect.flatMap(apply),
      Effect.map((value) => ({
        result: value,
        store: { value, flags: options.flags ?? Option.getOrUndefined(old)?.flags ?? 0 }
      }))
    ), options)
}
