/** What the library's own code may attach to a command. Under symbols, they are no part of its JSON. */
import type { SetMany } from "../../Command.js"
import { globalName } from "../engine/global.js"
import type { Hit } from "../engine/protocol/reply.js"
import type { Ticket } from "../engine/updates/ticket.js"

/** Reads a hit in place of copying it into an `Item`. */
export const VIEW: unique symbol = Symbol.for(globalName("VIEW"))

/** When the call began that the command is a part of, in `realNow()`. The deadline counts from there. */
export const STARTED_AT: unique symbol = Symbol.for(globalName("STARTED_AT"))

/** Marks what a cache or an update sends to coordinate callers. Such a read is no hit or miss, and a lost race no error. */
export const INTERNAL: unique symbol = Symbol.for(globalName("INTERNAL"))

/** The turn of the update whose read or write the command is. */
export const TICKET: unique symbol = Symbol.for(globalName("TICKET"))

/** Other writes that a `SetMany` has checked with its own entries, and does not send. */
export const VALIDATE_ONLY: unique symbol = Symbol.for(globalName("VALIDATE_ONLY"))

/** A command's extras. */
export interface Extras {
  readonly [VIEW]?: (hit: Hit) => unknown
  readonly [STARTED_AT]?: number | undefined
  readonly [INTERNAL]?: boolean
  readonly [TICKET]?: Ticket
  readonly [VALIDATE_ONLY]?: ReadonlyArray<SetMany>
}

/**
 * For the items of a store, a tag or a lock. A stand-in would keep a second copy, and what was removed from the one would
 * come back with the other. So their commands fail while their own server is down.
 */
export const NO_FAILOVER = { failover: false } as const
