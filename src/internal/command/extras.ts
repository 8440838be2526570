/** Metadata that the library attaches to its own commands. The keys are symbols, so a command's JSON omits them. */
import type { SetMany } from "../../Command.js"
import { globalName } from "../engine/global.js"
import type { Hit } from "../engine/protocol/reply.js"
import type { Ticket } from "../engine/updates/ticket.js"

/** A zero-copy reader for a hit, used instead of copying the hit into an `Item`. */
export const VIEW: unique symbol = Symbol.for(globalName("VIEW"))

/** When the call that issued the command began, in `realNow()`. The deadline counts from then. */
export const STARTED_AT: unique symbol = Symbol.for(globalName("STARTED_AT"))

/** Marks a command that a cache or an update sends for coordination. Metrics count no hit, miss or conflict for it. */
export const INTERNAL: unique symbol = Symbol.for(globalName("INTERNAL"))

/** The ticket of the atomic update that issued the command. It routes the command through the item's update queue. */
export const TICKET: unique symbol = Symbol.for(globalName("TICKET"))

/** Further writes that are validated with a `SetMany`'s own entries, but are not sent. */
export const VALIDATE_ONLY: unique symbol = Symbol.for(globalName("VALIDATE_ONLY"))

/** The optional metadata of a command. */
export interface Extras {
  readonly [VIEW]?: (hit: Hit) => unknown
  readonly [STARTED_AT]?: number | undefined
  readonly [INTERNAL]?: boolean
  readonly [TICKET]?: Ticket
  readonly [VALIDATE_ONLY]?: ReadonlyArray<SetMany>
}

/**
 * Options for the items of a store, a tag or a lock, whose commands must fail while their server is down. A failover
 * server would hold a second copy, and an item that was deleted from one server could reappear from the other.
 */
export const NO_FAILOVER = { failover: false } as const
