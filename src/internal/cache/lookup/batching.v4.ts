/** Effect 4 batches the requests of all fibers by itself, and a batch never waits for its callers. */
import * as Effect from "effect/Effect"
import type { AnyFiber } from "../../effect/fibers.js"

/** The requests of a lookup, of which none is ever made here. */
export interface ForwardedRequests {
  readonly isUnsent: boolean
}

/** Whether the fiber's requests are collected for a batch. */
export const isInBatch = (_fiber: AnyFiber): boolean => false

/** Whether any batch holds a request back. */
export const isAnyUnsent = (): boolean => false

/** Puts the requests into the caller's batch. */
export const blockOn = (_handovers: ReadonlyArray<ForwardedRequests>, _isPassedOn: boolean): Effect.Effect<void> =>
  Effect.void

/** Runs a lookup, and hands each of its requests to the caller. */
export const forwardRequests = <A, E>(
  lookup: Effect.Effect<A, E>,
  _hand: (forwarded: ForwardedRequests) => void,
  _isUrgent: () => boolean
): Effect.Effect<A, E> => lookup
