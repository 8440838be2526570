/** Effect 4's version of the general-purpose functions whose names or signatures differ between Effect 3 and 4. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Config from "effect/Config"
import * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as EffectResult from "effect/Result"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { AnyFiber, ContextSource } from "./fibers.js"
import type { DurationInput, Result, Tag } from "./types.js"

/** A `Result` that holds a value. */
export const success = <A>(value: A): Result<A, never> => EffectResult.succeed(value)

/** A `Result` that holds an error. */
export const failure = <E>(error: E): Result<never, E> => EffectResult.fail(error)

/** Pattern-matches on a `Result`. */
export const fold = <A, E, B>(result: Result<A, E>, onSuccess: (value: A) => B, onFailure: (error: E) => B): B =>
  EffectResult.isSuccess(result) ? onSuccess(result.success) : onFailure(result.failure)

/** Whether the cause has a typed failure, possibly beside the interruptions of concurrent branches. */
export const hasFailure: (cause: Cause.Cause<unknown>) => boolean = Cause.hasFails

/** Whether the cause holds only interruptions. */
export const isInterruption: (cause: Cause.Cause<unknown>) => boolean = Cause.hasInterruptsOnly

/** Recovers from every typed failure. */
export const catchAll: <A, E, R, B, E2, R2>(
  effect: Effect.Effect<A, E, R>,
  recover: (error: E) => Effect.Effect<B, E2, R2>
) => Effect.Effect<A | B, E2, R | R2> = Effect.catch

/** Recovers from every defect. */
export const catchDefect: <A, E, R, E2>(
  effect: Effect.Effect<A, E, R>,
  recover: (defect: unknown) => Effect.Effect<A, E2>
) => Effect.Effect<A, E | E2, R> = Effect.catchDefect

/** Cleans up after a failure or an interruption. */
export const onError = <A, E>(effect: Effect.Effect<A, E>, cleanup: () => Effect.Effect<void>): Effect.Effect<A, E> =>
  Effect.onError(effect, cleanup)

/** Forks an effect that the scope waits for as it closes. */
export const forkUninterruptibleIn = (effect: Effect.Effect<void>, scope: Scope.Scope): Effect.Effect<unknown> =>
  Effect.forkIn(effect, scope, { uninterruptible: true })

/** Suspends until a callback is called. `register` may return an interruption handler. */
export const callback: <A, E = never>(
  register: (resume: (outcome: Effect.Effect<A, E>) => void) => Effect.Effect<void> | void
) => Effect.Effect<A, E> = Effect.callback

/** Converts any duration input to milliseconds, never below zero. Returns undefined for invalid input. */
export const millisOf = (input: unknown): number | undefined =>
  Option.getOrUndefined(
    Option.map(Duration.fromInput(input as DurationInput), (duration) => Math.max(0, Duration.toMillis(duration)))
  )

/** Makes the key of a service. */
export const makeTag = <S>(key: string): Tag<S> => Context.Service<S>(key)

/** Gets a service that the fiber's context is known to have. */
export const serviceIn = <S>(fiber: AnyFiber, tag: Tag<S>): S => Context.getUnsafe(fiber.context, tag)

/** The context of a fiber, or the one that was captured from it. */
export const contextOf = (fiber: ContextSource): Context.Context<never> => fiber.context

/** The keys of the services in a context. */
export const serviceKeys = (context: Context.Context<never>): Array<string> => [...context.mapUnsafe.keys()]

/** Removes the services whose keys pass the test. */
export const withoutServices = (
  context: Context.Context<never>,
  test: (key: string) => boolean
): Context.Context<never> =>
  serviceKeys(context).some(test)
    ? Context.makeUnsafe(new Map([...context.mapUnsafe].filter(([key]) => !test(key))))
    : context

/** Unix time in milliseconds on the fiber's `Clock`. */
export const nowIn = (fiber: ContextSource): number => fiber.getRef(Clock.Clock).currentTimeMillisUnsafe()

/** Makes a layer whose scope owns the resources that `make` acquires. */
export const scopedLayer = <S, E, R>(
  tag: Tag<S>,
  make: Effect.Effect<S, E, R>
): Layer.Layer<S, E, Exclude<R, Scope.Scope>> => Layer.effect(tag, make)

/** Runs an effect in the caller's context as transformed by `change`. */
export const updateContext = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  change: (own: Context.Context<never>) => Context.Context<R>
): Effect.Effect<A, E> => Effect.updateContext(effect, change)

/** Reads a variable from Effect's `Config`. The default provider hides an empty one, hence `process.env`. */
export const readVariable = (name: string): Effect.Effect<string | undefined, unknown> =>
  Effect.map(Config.option(Config.String(name)), Option.getOrElse(() => process.env[name] === "" ? "" : undefined))

/** Reads a variable that is a list, as a JSON provider may have. Each entry is a string or a record of strings. */
export const readList = (
  name: string
): Effect.Effect<ReadonlyArray<string | Record<string, string>> | undefined, unknown> => {
  const entry = Schema.Union([Schema.String, Schema.Record(Schema.String, Schema.String)])
  return Effect.map(Config.option(Config.schema(Schema.Array(entry), name)), Option.getOrUndefined)
}

/** Streams the elements of the pages that `next` returns, until it returns undefined. */
export const paged = <S, A, E>(
  open: Effect.Effect<S, never, Scope.Scope>,
  next: (source: S) => Effect.Effect<ReadonlyArray<A> | undefined, E>
): Stream.Stream<A, E> =>
  Stream.unwrap(
    Effect.map(
      open,
      (source) =>
        Stream.paginate(
          source,
          () => Effect.map(next(source), (page) => [page ?? [], page ? Option.some(source) : Option.none()])
        )
    )
  )
