/** The commands with which a cache keeps its entries. */
import * as Duration from "effect/Duration"
import type { Command } from "../../Command.js"
import { CACHE_ENTRY } from "../codec/flags.js"
import { type Extras, UPKEEP } from "../command/extras.js"
import { type Cached, type Lease, lockOf, writeLease } from "./entry.js"

/** A lookup that takes longer than this is not stored. In milliseconds, as all times here. */
const LEASE_LIFE = 600_000

/** How long a lock outlives a holder that has died. */
const LOCK_LIFE = Duration.seconds(3)

/** The server's clock moves in whole seconds, so it may drop an item up to one early. */
const SLACK = 1000

/** What a lock says while its holder may itself be waiting for another process. */
export const BLOCKED = "blocked"

/** A command whose hits and lost races are the cache's own business. */
type Upkeep = Command & Extras

/** Reads a slot again. */
export const reread = (key: string): Upkeep => ({ _tag: "Gets", key, [UPKEEP]: true })

/** Stores an entry: over the one with that token, or without a token where there is none. */
export const put = (key: string, value: Uint8Array, life: number, token: bigint | undefined): Upkeep => {
  const ttl = Duration.millis(life + SLACK)
  return token === undefined
    ? { _tag: "Add", key, value, flags: CACHE_ENTRY, ttl, [UPKEEP]: true }
    : { _tag: "Cas", key, value, flags: CACHE_ENTRY, ttl, token, [UPKEEP]: true }
}

/** Stores an entry over whatever is there. */
export const overwrite = (key: string, value: Uint8Array, life: number): Command => ({
  _tag: "Set",
  key,
  value,
  flags: CACHE_ENTRY,
  ttl: Duration.millis(life + SLACK)
})

/** Stores a lease. @param keepFor For how long a value in it is of use after it was fresh. */
export const putLease = (
  key: string,
  lease: Lease,
  old: Cached | undefined,
  keepFor: number,
  token: bigint | undefined
): Upkeep => put(key, writeLease(lease, old), old === undefined ? LEASE_LIFE : Math.max(LEASE_LIFE, keepFor), token)

/** Takes a lock, or renews it. It lives on its entry's server. */
export const putLock = (_tag: "Add" | "Set", slot: string, token: bigint, value = ""): Upkeep => ({
  _tag,
  key: lockOf(slot, token),
  value,
  groupKey: slot,
  ttl: LOCK_LIFE,
  [UPKEEP]: true
})

/** Reads a lock, or removes it. */
export const atLock = (_tag: "Get" | "Delete", slot: string, token: bigint): Upkeep => ({
  _tag,
  key: lockOf(slot, token),
  groupKey: slot,
  [UPKEEP]: true
})
