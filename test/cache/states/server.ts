// A model of the items of one key: its primary and versioned items, its tag, its chunks and its heartbeats.
const HEARTBEAT_TTL = 3000

export const [PRIMARY, TAG] = ["primary", "tag"]

export const makeServer = (clock, random) => {
  const [items, heartbeats, chunks, hashes] = [new Map(), new Map(), new Set(), new Map()]
  let tokens = 0n
  const newGeneration = () => random.below(2 ** 30) * 2 ** 10 + Number(tokens % 1024n)
  const hash = (text) => hashes.get(text) ?? hashes.set(text, newGeneration()).get(text)
  const heartbeatAt = (token) => heartbeats.get(token)?.until > clock.now ? heartbeats.get(token).says : "absent"
  const heartbeat = (token, says) => void heartbeats.set(token, { says, until: clock.now + HEARTBEAT_TTL })
  const put = (entryKey, entry) => void items.set(entryKey, entry && { ...entry, token: ++tokens })
  const swap = (entryKey, token, entry) => items.get(entryKey)?.token === token && (put(entryKey, entry), true)
  const read = (entryKey, more = {}) => ({ _tag: "Read", entry: items.get(entryKey), ...more })
  const leaseOf = (lease, cached, { fingerprint }) => ({ lease, cached, fingerprint })
  return {
    items,
    chunks,
    put,
    read,
    putGeneration: (item) => put(item, { isGeneration: true, fingerprint: newGeneration() }),
    generationAt: (item) => {
      const entry = items.get(item)
      return entry?.isGeneration ? entry.fingerprint : entry && hash(entry.lease?.id ?? entry.token)
    },
    isHeld: (entryKey) => {
      const entry = items.get(entryKey)
      return entry?.lease?.held && (clock.now < entry.lease.trustedUntil || heartbeatAt(entry.token) !== "absent")
    },
    Acquire: ({ lease, over }, flight) =>
      read(flight.entryKey, { mayHaveWon: swap(flight.entryKey, over?.token, leaseOf(lease, over?.cached, flight)) }),
    Poll: (poll, { entryKey }) => read(entryKey, { heartbeat: poll.heartbeat && heartbeatAt(poll.heartbeat) }),
    Elect: ({ token }, { entryKey }) =>
      read(entryKey, { mayHaveWon: heartbeatAt(token) === "absent" && (heartbeat(token, "alive"), true) }),
    SetHeartbeat: ({ token }) => (heartbeat(token, "alive"), { _tag: "HeartbeatWritten" }),
    DeleteHeartbeat: ({ token }) => (heartbeats.delete(token), { _tag: "HeartbeatWritten" }),
    Reread: (_, { entryKey }) => read(entryKey),
    Store: ({ token }, { manifest, entryKey, fingerprint, tooLarge, version }) => {
      if (tooLarge) return { _tag: "StoreFailed", problem: { _tag: "ValueTooLarge", message: "" } }
      return {
        _tag: swap(entryKey, token, { cached: { manifest, version }, fingerprint }) || !items.get(entryKey)
          ? "WriteEnded"
          : "Conflict"
      }
    },
    Release: ({ handle, lease }, flight) => {
      swap(flight.entryKey, handle.token, leaseOf(lease, handle.cached, flight))
      return { _tag: "WriteEnded" }
    }
  }
}
