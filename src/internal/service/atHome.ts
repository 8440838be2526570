/**
 * For the items of a store, a tag or a lock. A stand-in would keep a second copy, and what was removed from the one would
 * come back with the other. So their commands fail while their own server is down.
 */
export const AT_HOME = { failover: false } as const
