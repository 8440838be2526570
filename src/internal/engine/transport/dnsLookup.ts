/**
 * Deduplicates the system's DNS lookups. A DNS lookup cannot be cancelled, and occupies a thread of a small pool until
 * it ends. So the process has at most one in flight per name, and a hung resolver does not starve the app's own.
 */
import Dns, { type LookupAddress } from "node:dns"
import type { LookupFunction } from "node:net"
import { realNow } from "../clock.js"
import { globalValue } from "../global.js"

/** The milliseconds to cache an answer that arrived after a caller gave up: enough for the next probe or poll. */
const LATE_ANSWER_TTL = 2000

/** The callbacks of whoever waits for a DNS lookup. */
export interface DnsCaller {
  /** Called once, even after the caller has given up. Without an error there is at least one address. */
  onAnswer(error: Error | null, found: Array<LookupAddress>): void
  gaveUp(): boolean
}

const inFlight = globalValue("DNS lookups", () => new Map<string, Array<DnsCaller>>())
const lateAnswers = globalValue(
  "late DNS answers",
  () => new Map<string, { readonly found: Array<LookupAddress>; readonly at: number }>()
)

const lateAnswer = (name: string): Array<LookupAddress> | undefined => {
  for (const [each, { at }] of lateAnswers) if (realNow() - at > LATE_ANSWER_TTL) lateAnswers.delete(each)
  return lateAnswers.get(name)?.found
}

const start = (name: string, first: DnsCaller, hints: number): void => {
  const callers = [first]
  const answer = (error: Error | null, found: Array<LookupAddress> = []): void => {
    inFlight.delete(name)
    if (!error && found.length === 0) error = new Error(`${name} has no address`)
    if (!error && callers.some((caller) => caller.gaveUp())) lateAnswers.set(name, { found, at: realNow() })
    for (const caller of callers) caller.onAnswer(error, found)
  }
  inFlight.set(name, callers)
  try {
    Dns.lookup(name, { all: true, hints }, answer)
  } catch (thrown) {
    inFlight.delete(name)
    throw thrown
  }
}

/**
 * Resolves a name to all its addresses.
 *
 * @param hints Ignored if a DNS lookup is already in flight. They only filter out addresses that this host cannot
 * reach.
 */
export const dnsLookup = (name: string, caller: DnsCaller, hints = 0): void => {
  const found = lateAnswer(name)
  const callers = inFlight.get(name)
  if (found !== undefined) void Promise.resolve().then(() => caller.onAnswer(null, found))
  else if (callers !== undefined) callers.push(caller)
  else start(name, caller, hints)
}

/** Adapts `dnsLookup` to the `lookup` option of a socket. */
export const socketLookup = (gaveUp: () => boolean): LookupFunction => (name, options, callback) => {
  // A query for one address family cannot share the answer for all families.
  if (options.family) return Dns.lookup(name, options, callback)
  const onAnswer: DnsCaller["onAnswer"] = (error, found) =>
    error || options.all ? callback(error, found) : callback(null, found[0]!.address, found[0]!.family)
  dnsLookup(name, { onAnswer, gaveUp }, options.hints)
}
