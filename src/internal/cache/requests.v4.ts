/** Effect 4 batches the requests of all fibers by itself, and a batch never waits for its callers. */
import type * as Effect from "effect/Effect"
import type { AnyFiber } from "../effect/fibers.js"

/** Whether the fiber's requests are collected for a batch. */
export const isInBatch = (_fiber: AnyFiber): boolean => false

/** Lets the caller's batch go ahead without it. */
export const stepAside = (): Effect.Effect<void> | undefined => undefined

/** Runs a lookup, and hands each of its requests to the caller. */
export const handingOver = <A, E>(
  lookup: Effect.Effect<A, E>,
  _hand: (requests: Effect.Effect<void>) => void,
  _isUrgent: () => boolean
): Effect.Effect<A, E> => lookup
