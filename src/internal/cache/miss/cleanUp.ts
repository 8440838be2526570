/** The finalizer of a cache call that fails or is interrupted while it waits for flights. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import { withContinuation } from "../../effect/continuation.js"
import { callback, forkUninterruptibleIn } from "../../effect/core.js"
import type { AnyFiber } from "../../effect/fibers.js"
import { awaitBriefly } from "../../service/sleep.js"
import type { Driver } from "./driver.js"
import type { CacheCaller, Flight } from "./flight.js"

/** Leaves the flights, waits for the lookups that this interrupts, and then briefly for their leases to be released. */
export const cleanUp = <K, A, E>(
  caller: CacheCaller<K, A, E>,
  driver: Driver<K, A, E>,
  lockFor: number
): Effect.Effect<void> => {
  const leave = withContinuation<void>((continuation) =>
    driver.leave(caller, () => {
      for (const lookupFiber of caller.running) if (lookupFiber.orphan()) caller.interrupted.push(lookupFiber.fiber!)
      continuation.finish(Effect.void)
    })
  )
  return Effect.gen(function*() {
    yield* leave
    yield* awaitAll(caller.interrupted)
    const acquiring = caller.running.filter(({ mayBeAcquiring }) => mayBeAcquiring).map(({ fiber }) => fiber!)
    if (acquiring.length > 0) yield* holdScope(awaitBriefly(awaitAll(acquiring), lockFor))
    const ending = caller.waiters.map(({ flight }) => flight).filter(isEnding)
    if (ending.length > 0) yield* awaitBriefly(Effect.forEach(ending, awaitEnd, { discard: true }))
  })
}

/** Not `Fiber.await`, with which Effect 4 would unwind a chain of nested lookups in one call stack. */
const awaitFiber = (fiber: AnyFiber): Effect.Effect<void> =>
  withContinuation<void>(
    (continuation) => fiber.addObserver(() => continuation.finish(Effect.void))
  )

const awaitAll = (fibers: ReadonlyArray<AnyFiber>): Effect.Effect<void> =>
  Effect.forEach(fibers, awaitFiber, { discard: true })

/** Keeps the caller's scope, if it has one, from releasing anything until the effect has ended. */
const holdScope = (until: Effect.Effect<void>): Effect.Effect<void> =>
  Effect.flatMap(
    Effect.serviceOption(Scope.Scope),
    (scope) => Option.isSome(scope) ? Effect.asVoid(forkUninterruptibleIn(until, scope.value)) : Effect.void
  )

const isEnding = <K, A, E>({ state, waiters }: Flight<K, A, E>): boolean => waiters.size === 0 && state._tag !== "Done"

const awaitEnd = <K, A, E>(flight: Flight<K, A, E>): Effect.Effect<void> =>
  callback((resume) => {
    if (flight.state._tag === "Done") return resume(Effect.void)
    flight.onDone = () => resume(Effect.void)
  })
