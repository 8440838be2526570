// Three processes that fill one key by the rules of step.ts, on a modelled server. A seed picks what happens next.
import { seeded } from "../../support/random.js"

const [PROCESSES, LOCK_FOR, LOCK_LIFE] = [3, 3000, 3000]
const OUTAGE = { _tag: "TimedOut", message: "", server: "a" }

const insist = (holds: boolean, promise: string) => {
  if (!holds) throw new Error(promise)
}

/** One item with tokens, and its locks. */
const makeServer = (clock) => {
  const locks = new Map()
  let tokens = 0n
  const lockAt = (token) => locks.get(token)?.until > clock.now ? locks.get(token).says : "free"
  const lock = (token, says) => void locks.set(token, { says, until: clock.now + LOCK_LIFE })
  const server = {
    entry: undefined,
    put: (entry) => void (server.entry = entry && { ...entry, token: ++tokens }),
    swap: (token, entry) => server.entry?.token === token && (server.put(entry), true),
    read: (more = {}) => ({ _tag: "Read", entry: server.entry, ...more }),
    isHeld: () =>
      server.entry?.lease?.held
      && (clock.now < server.entry.lease.trustedUntil || lockAt(server.entry.token) !== "free"),
    Take: ({ lease, over }) => server.read({ won: server.swap(over?.token, { lease }) }),
    Poll: (poll) => server.read({ lock: poll.lock && lockAt(poll.lock) }),
    Elect: ({ token }) => server.read({ won: lockAt(token) === "free" && (lock(token, "held"), true) }),
    Beat: ({ token }) => (lock(token, "held"), { _tag: "Beaten" }),
    Unlock: ({ token }) => (locks.delete(token), { _tag: "Beaten" }),
    Reread: () => server.read(),
    Store: ({ token }, { tooLarge, version }) => {
      if (tooLarge) return { _tag: "Refused", problem: { _tag: "ValueTooLarge", message: "" } }
      return { _tag: server.swap(token, { cached: { version } }) || server.entry === undefined ? "Written" : "Moved" }
    },
    Release: ({ claim, lease }) => (server.swap(claim.token, { lease }), { _tag: "Written" })
  }
  return server
}

const LOST = {
  Store: { _tag: "Refused", problem: OUTAGE },
  Release: { _tag: "Written" },
  Beat: { _tag: "Beaten" },
  Unlock: { _tag: "Beaten" }
}

/**
 * Runs one history, and throws at the first step that breaks a promise. In a calm one the network loses nothing and
 * takes no time, and no lookup outlasts lockFor. Gives the transitions that it has seen.
 */
export const search = ({ isCurrent, open, step }, seed: number, calm: boolean) => {
  const { below, pick } = seeded(seed)
  const clock = { now: 0, moments: 0 }
  const server = makeServer(clock)
  const source = { version: 0, announced: 0 }
  const [flights, callers, transitions] = [new Set(), new Set(), new Set<string>()]
  const processes = Array.from({ length: PROCESSES }, () => ({ requests: [], replies: [], flight: undefined }))
  let [polls, names, lookups, allowed, ending] = [[], 0, 0, 1, false]

  const factsOf = (flight) => ({
    now: clock.now,
    awake: clock.now,
    lockFor: LOCK_FOR,
    newName: () => `${++names}`,
    lenderWaits: flight.waits.has(flight.lender),
    othersWait: [...flight.waits].some((caller) => caller !== flight.lender),
    needed: false,
    blocked: false
  })
  const send = (process, ask, lost, then) =>
    process.requests.push(() => {
      const fate = calm || ending ? 2 : below(30)
      const reply = fate > 0 && ask()
      process.replies.push(() => then(fate > 1 ? reply : lost ?? { _tag: "Read", trouble: OUTAGE }))
    })
  const answer = (caller, version?: number) => {
    insist(!(version < caller.floor), "a read saw a value older than a write before it")
    caller.flight?.waits.delete(caller)
    callers.delete(caller)
  }
  const look = (caller) => {
    caller.flight?.waits.delete(caller)
    caller.flight = undefined
    send(caller.process, server.read, undefined, (seen) => callers.has(caller) && join(caller, seen))
  }
  const join = (caller, seen) => {
    if (seen.entry?.cached !== undefined) return answer(caller, seen.entry.cached.version)
    const { process } = caller
    const known = process.flight
    const serves = known !== undefined && (known.startedAt > caller.since || isCurrent(known.state, seen))
    const flight = caller.flight = serves ? known : process.flight = { process, waits: new Set(), startedAt: Infinity }
    flight.waits.add(caller)
    flights.add(flight)
    if (!serves) apply(flight, open(seen, caller.tries++, factsOf(flight)))
    else if (flight.state._tag === "Storing") answer(caller, flight.version)
  }
  const hide = (flight) => void (flight.process.flight === flight && (flight.process.flight = undefined))
  const feed = (flight, event) => {
    const before = flight.state
    apply(flight, step(before, event, factsOf(flight)))
    transitions.add(`${before._tag} ${flight.state._tag}`)
    if (before._tag === "Storing" && flight.state._tag === "Done" && calm && before.tries < 3 && !flight.tooLarge) {
      insist(server.entry?.lease?.name !== before.claim.name, "a value was dropped, though no write had come")
    }
  }
  const request = (flight, order) => {
    const ask = () => {
      flight.askedAt = ++clock.moments
      send(flight.process, () => server[order._tag](order, flight), LOST[order._tag], (event) => feed(flight, event))
    }
    if (order._tag === "Poll") polls.push({ at: clock.now + order.after, ask })
    else ask()
  }
  const ORDERS = {
    Queue: (flight) => flight.startedAt = Infinity,
    Start: (flight) => {
      insist(flight.hasPlace && flight.lookup === undefined, "a lookup began without a place, or beside another")
      insist(!calm || ++lookups <= allowed, "a key was looked up more often than promised")
      Object.assign(flight, { hasPlace: false, startedAt: ++clock.moments, lookup: { version: source.version } })
    },
    Pass: (flight) => flight.hasPlace = false,
    Stop: (flight) => flight.lookup.stopped = true,
    Share: (flight) => flight.waits.forEach((caller) => answer(caller, flight.version)),
    Blame: (flight) => answer(flight.lender),
    Show: (flight, { entry }) =>
      flight.waits.forEach((caller) =>
        caller.since < flight.askedAt ? answer(caller, entry.cached.version) : look(caller)
      ),
    Dismiss: (flight) => {
      hide(flight)
      for (const caller of flight.waits) if (caller !== flight.lender) look(caller)
      feed(flight, { _tag: "Left" })
    },
    ServeStale: () => {},
    Log: () => {}
  }
  const apply = (flight, [state, ...orders]) => {
    flight.state = state
    for (const order of orders) (ORDERS[order._tag] ?? request)(flight, order)
    insist(!flight.hasPlace || flight.state._tag === "Electing", "a place was neither used nor passed up")
    if (state._tag === "Releasing" || state._tag === "Done") hide(flight)
    if (state._tag !== "Done") return
    insist(flight.waits.size === 0 && flight.lookup === undefined, "a flight ended with a caller or a lookup left")
    flights.delete(flight)
  }

  const inState = (tag: string) => [...flights].filter(({ state }) => state._tag === tag)
  const land = (flight) => {
    const { stopped, version } = flight.lookup
    const wanted = ending ? "value" : pick(["value", "value", "value", "unfit", "failure", "death", "leftOut"])
    const result = stopped && below(4) > 0 ? "interrupted" : wanted
    flight.tooLarge = !ending && below(10) === 0
    allowed += { value: flight.tooLarge ? PROCESSES : 0, interrupted: 1, leftOut: 1 }[result] ?? PROCESSES
    Object.assign(flight, {
      lookup: undefined,
      version: result === "value" || result === "unfit" ? version : undefined
    })
    feed(flight, { _tag: "Ended", ending: result })
  }
  const grant = (flight) => {
    Object.assign(flight, { lender: pick([...flight.waits]), hasPlace: true })
    feed(flight, { _tag: "Turn" })
  }
  const pass = () => {
    clock.now += 50
    for (const { ask } of polls.filter(({ at }) => at <= clock.now)) ask()
    polls = polls.filter(({ at }) => at > clock.now)
    for (const flight of inState("Running")) feed(flight, { _tag: "Tick" })
  }
  const traffic = () =>
    processes.flatMap(({ replies, requests }) => [replies, requests]).filter(({ length }) => length > 0)
      .map((queue) => () => queue.shift()())
  const work = () => [
    ...inState("Running").map((flight) => () => land(flight)),
    ...inState("Queued").map((flight) => () => grant(flight))
  ]
  const call = () => {
    const caller = { process: pick(processes), since: ++clock.moments, floor: source.announced, tries: 0 }
    callers.add(caller)
    look(caller)
  }
  const leave = () => {
    const caller = pick([...callers])
    if (caller !== undefined) answer(caller)
    if (caller?.flight !== undefined) feed(caller.flight, { _tag: "Left" })
  }
  const write = () => {
    allowed++
    source.announced = ++source.version
    server.put(below(4) === 0 ? { cached: { version: source.version } } : undefined)
  }
  const wait = () => {
    for (let ticks = pick([1, 1, 5, 50]); ticks > 0; ticks--) {
      while (calm && traffic().length > 0) pick(traffic())()
      if (calm && inState("Running").some(({ state }) => clock.now + 50 >= state.overdueAt)) return
      pass()
    }
  }
  const move = () => !calm && server.put(server.entry)

  for (let steps = 0; steps < 150; steps++) {
    pick([...traffic(), ...traffic(), ...traffic(), ...work(), call, call, wait, pick([leave, leave, write, move])])()
    insist(!(server.entry?.cached?.version < source.announced), "a value was stored over a later write")
  }
  ending = true
  const deadline = clock.now + (calm ? 500 : 10_000)
  while (callers.size + flights.size + traffic().length > 0) {
    insist(clock.now < deadline, "a caller was left waiting")
    const next = [...traffic(), ...work()]
    if (next.length > 0) pick(next)()
    else pass()
  }
  insist(!calm || !server.isHeld(), "a lease was left behind")
  return transitions
}
