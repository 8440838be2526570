/** Effect 3's version of the general-purpose functions whose names or signatures differ between Effect 3 and 4. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as HashMap from "effect/HashMap"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { AnyFiber, ContextSource } from "./fibers.js"
import type { Result, Tag } from "./types.js"

/** A `Result` that holds a value. */
export const success = <A>(value: A): Result<A, never> => Either.right(value)

/** A `Result` that holds an error. */
export const failure = <E>(error: E): Result<never, E> => Either.left(error)

/** Pattern-matches on a `Result`. */
export const fold = <A, E, B>(result: Result<A, E>, onSuccess: (value: A) => B, onFailure: (error: E) => B): B =>
  Either.isRight(result) ? onSuccess(result.right) : onFailure(result.left)

/** Whether the cause has a typed failure, possibly beside the interruptions of concurrent branches. */
export const hasFailure: (cause: Cause.Cause<unknown>) => boolean = Cause.isFailure

/** Whether the cause holds only interruptions. */
export const isInterruption: (cause: Cause.Cause<unknown>) => boolean = Cause.isInterruptedOnly

/** Recovers from every typed failure. */
export const catchAll: <A, E, R, B, E2, R2>(
  effect: Effect.Effect<A, E, R>,
  recover: (error: E) => Effect.Effect<B, E2, R2>
) => Effect.Effect<A | B, E2, R | R2> = Effect.catchAll

/** Recovers from every defect. */
export const catchDefect: <A, E, R, E2>(
  effect: Effect.Effect<A, E, R>,
  recover: (defect: unknown) => Effect.Effect<A, E2>
) => Effect.Effect<A, E | E2, R> = Effect.catchAllDefect

/** `Effect.onError` for a cleanup that cannot fail, in fewer fiber steps on success. */
export const onError = <A, E>(effect: Effect.Effect<A, E>, cleanup: () => Effect.Effect<void>): Effect.Effect<A, E> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.catchAllCause(restore(effect), (cause) => Effect.onError(Effect.failCause(cause), cleanup))
  )

/** Forks an effect that the scope waits for as it closes. */
export const forkUninterruptibleIn = (effect: Effect.Effect<void>, scope: Scope.Scope): Effect.Effect<unknown> =>
  Effect.uninterruptible(Effect.forkIn(effect, scope))

/** Suspends until a callback is called. `register` may return an interruption handler. */
export const callback: <A, E = never>(
  register: (resume: (outcome: Effect.Effect<A, E>) => void) => Effect.Effect<void> | void
) => Effect.Effect<A, E> = Effect.async

/** Converts any duration input to milliseconds, never below zero. Returns undefined for invalid input. */
export const millisOf = (input: unknown): number | undefined =>
  Option.getOrUndefined(Option.map(Duration.decodeUnknown(input), Duration.toMillis))

/** Makes the key of a service. */
export const makeTag = <S>(key: string): Tag<S> => Context.GenericTag<S>(key)

/** Gets a service that the fiber's context is known to have. */
export const serviceIn = <S>(fiber: AnyFiber, tag: Tag<S>): S => Context.unsafeGet(fiber.currentContext, tag)

/** The context of a fiber, or the one that was captured from it. */
export const contextOf = (fiber: ContextSource): Context.Context<never> => fiber.currentContext

/** The keys of the services in a context. */
export const serviceKeys = (context: Context.Context<never>): Array<string> => [...context.unsafeMap.keys()]

/** Removes the services whose keys pass the test. */
export const withoutServices = (
  context: Context.Context<never>,
  test: (key: string) => boolean
): Context.Context<never> =>
  serviceKeys(context).some(test)
    ? Context.unsafeMake(new Map([...context.unsafeMap].filter(([key]) => !test(key))))
    : context

/** Unix time in milliseconds on the fiber's `Clock`. */
export const nowIn = (fiber: ContextSource): number =>
  Context.get(fiber.currentDefaultServices, Clock.Clock).unsafeCurrentTimeMillis()

/** Makes a layer whose scope owns the resources that `make` acquires. */
export const scopedLayer = <S, E, R>(
  tag: Tag<S>,
  make: Effect.Effect<S, E, R>
): Layer.Layer<S, E, Exclude<R, Scope.Scope>> => Layer.scoped(tag, make)

/** Runs an effect in the caller's context as transformed by `change`. */
export const updateContext = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  change: (own: Context.Context<never>) => Context.Context<R>
): Effect.Effect<A, E> => Effect.mapInputContext(effect, change)

/** Reads a variable from Effect's `Config`. */
export const readVariable = (name: string): Effect.Effect<string | undefined, unknown> =>
  Effect.map(Config.option(Config.string(name)), Option.getOrUndefined)

/** Reads a variable that is a list, as a JSON provider may have. Each entry is a string or a record of strings. */
export const readList = (
  name: string
): Effect.Effect<ReadonlyArray<string | Record<string, string>> | undefined, unknown> => {
  const entry = Config.orElse(Config.string(), () => Config.map(Config.hashMap(Config.string()), Object.fromEntries))
  // `Config.array` would also make a list of one out of nothing, or out of other variables that start with this name.
  const isList = Effect.match(Config.hashMap(Config.succeed(true), name), {
    onSuccess: (children) => HashMap.has(children, "[0]"),
    onFailure: () => false
  })
  return Effect.flatMap(isList, (isList) => isList ? Config.array(entry, name) : Effect.succeed(undefined))
}

/** Streams the elements of the pages that `next` returns, until it returns undefined. */
export const paged = <S, A, E>(
  open: Effect.Effect<S, never, Scope.Scope>,
  next: (source: S) => Effect.Effect<ReadonlyArray<A> | undefined, E>
): Stream.Stream<A, E> =>
  Stream.unwrapScoped(
    Effect.map(
      open,
      (source) =>
        Stream.repeatEffect(next(source)).pipe(Stream.takeWhile((page) => page !== undefined), Stream.flattenIterables)
    )
  )
