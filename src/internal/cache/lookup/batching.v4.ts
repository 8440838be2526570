/** The counterpart of `batching.ts`. Effect 4 batches the requests of all fibers by itself, so nothing is forwarded. */
import * as Effect from "effect/Effect"
import type { AnyFiber } from "../../effect/fibers.js"

/** Never created on Effect 4. */
export interface ForwardedRequests {
  readonly isUnsent: boolean
}

/** No batch waits for a fiber. */
export const isInRequestBatch = (_fiber: AnyFiber): boolean => false

/** No batch delays a request. */
export const isAnyUnsent = (): boolean => false

/** There is no batch to block in. */
export const blockOn = (
  _forwarded: ReadonlyArray<ForwardedRequests>,
  _isForwardedAgain: boolean
): Effect.Effect<void> => Effect.void

/** Runs the lookup as it is. */
export const forwardRequests = <A, E>(
  lookup: Effect.Effect<A, E>,
  _forward: (forwarded: ForwardedRequests) => void,
  _isUrgent: () => boolean
): Effect.Effect<A, E> => lookup
