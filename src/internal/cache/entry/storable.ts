/** An entry that is ready to be stored, and the commands that store it. */
import * as Duration from "effect/Duration"
import type { Command, Set } from "../../../Command.js"
import { CACHE_ENTRY } from "../../codec/flags.js"
import { type Extras, INTERNAL } from "../../command/extras.js"
import { fingerprinted } from "./entry.js"

/** The server's clock moves in whole seconds, so an item may expire up to a second early. */
const SLACK = 1000

/** An entry's bytes, and the milliseconds for which they may be served, fresh or stale. */
export interface Storable {
  readonly bytes: Uint8Array
  readonly lifetime: number
}

/** Adds the fingerprint to a value, if it has one. */
export const withFingerprint = ({ bytes, lifetime }: Storable, fingerprint: number | undefined): Storable => ({
  bytes: fingerprinted(bytes, fingerprint),
  lifetime
})

/** The command that stores an entry unconditionally. */
export const overwrite = (key: string, { bytes, lifetime }: Storable): Set => ({
  _tag: "Set",
  key,
  value: bytes,
  flags: CACHE_ENTRY,
  ttl: Duration.millis(lifetime + SLACK)
})

/** The command that stores an entry if the key is unchanged: `cas` with the token, or `add` without one. */
export const compareAndSet = (
  key: string,
  { bytes: value, lifetime }: Storable,
  token: bigint | undefined
): Command & Extras => {
  const ttl = Duration.millis(lifetime + SLACK)
  return token === undefined
    ? { _tag: "Add", key, value, flags: CACHE_ENTRY, ttl, [INTERNAL]: true }
    : { _tag: "Cas", key, value, flags: CACHE_ENTRY, ttl, token, [INTERNAL]: true }
}
