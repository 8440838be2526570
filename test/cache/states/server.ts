// A model of the items of one key: its home, its side slots, its tag, its pieces and its locks.
const LOCK_LIFE = 3000

export const [HOME, TAG] = ["home", "tag"]

export const makeServer = (clock, random) => {
  const [items, locks, pieces, hashes] = [new Map(), new Map(), new Set(), new Map()]
  let tokens = 0n
  const newGeneration = () => random.below(2 ** 30) * 2 ** 10 + Number(tokens % 1024n)
  const hash = (text) => hashes.get(text) ?? hashes.set(text, newGeneration()).get(text)
  const lockAt = (token) => locks.get(token)?.until > clock.now ? locks.get(token).says : "free"
  const lock = (token, says) => void locks.set(token, { says, until: clock.now + LOCK_LIFE })
  const put = (slot, entry) => void items.set(slot, entry && { ...entry, token: ++tokens })
  const swap = (slot, token, entry) => items.get(slot)?.token === token && (put(slot, entry), true)
  const read = (slot, more = {}) => ({ _tag: "Read", entry: items.get(slot), ...more })
  const leaseOf = (lease, cached, { fingerprint }) => ({ lease, cached, fingerprint })
  return {
    items,
    pieces,
    put,
    read,
    putGeneration: (item) => put(item, { isGeneration: true, fingerprint: newGeneration() }),
    generationAt: (item) => {
      const entry = items.get(item)
      return entry?.isGeneration ? entry.fingerprint : entry && hash(entry.lease?.name ?? entry.token)
    },
    isHeld: (slot) => {
      const entry = items.get(slot)
      return entry?.lease?.held && (clock.now < entry.lease.trustedUntil || lockAt(entry.token) !== "free")
    },
    Take: ({ lease, over }, flight) =>
      read(flight.slot, { won: swap(flight.slot, over?.token, leaseOf(lease, over?.cached, flight)) }),
    Poll: (poll, { slot }) => read(slot, { lock: poll.lock && lockAt(poll.lock) }),
    Elect: ({ token }, { slot }) => read(slot, { won: lockAt(token) === "free" && (lock(token, "held"), true) }),
    Beat: ({ token }) => (lock(token, "held"), { _tag: "Beaten" }),
    Unlock: ({ token }) => (locks.delete(token), { _tag: "Beaten" }),
    Reread: (_, { slot }) => read(slot),
    Store: ({ token }, { list, slot, fingerprint, tooLarge, version }) => {
      if (tooLarge) return { _tag: "Refused", problem: { _tag: "ValueTooLarge", message: "" } }
      return {
        _tag: swap(slot, token, { cached: { list, version }, fingerprint }) || !items.get(slot) ? "Written" : "Moved"
      }
    },
    Release: ({ claim, lease }, flight) => {
      swap(flight.slot, claim.token, leaseOf(lease, claim.cached, flight))
      return { _tag: "Written" }
    }
  }
}
