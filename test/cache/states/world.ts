// Three processes that fill one key by the rules of step.ts, on a modelled server. A seed picks what happens next.
import { addGeneration, generationKeysOf } from "../../../src/internal/cache/entry/generations.js"
import { KeyRequest } from "../../../src/internal/cache/keyRequest.js"
import { seeded } from "../../support/random.js"
import { makeServer, PRIMARY, TAG } from "./server.js"

const [PROCESSES, LOCK_FOR] = [3, 3000]
const OUTAGE = { _tag: "TimedOut", message: "", server: "a" }

const assertThat = (isOwner: boolean, promise: string) => {
  if (!isOwner) throw new Error(promise)
}

const LOST = {
  Store: { _tag: "StoreFailed", problem: OUTAGE },
  Release: { _tag: "WriteEnded" },
  SetHeartbeat: { _tag: "HeartbeatWritten" },
  DeleteHeartbeat: { _tag: "HeartbeatWritten" }
}

/**
 * Runs one history, and throws at the first step that breaks a promise. In a reliable one the network loses nothing and
 * takes no time, and no lookup outlasts lockFor. Returns the transitions that it has seen.
 *
 * If it is mixed, the seed also picks among tags, versions, chunks, stale values, `retryAfter` and `refresh`.
 */
export const search = (
  { RequestClass = KeyRequest, isCurrent, isStarved, mustAwaitNext, initialStep, step },
  seed: number,
  reliable: boolean,
  mixed: boolean
) => {
  const random = seeded(seed)
  const { below, pick } = random
  const [tagged, versioned, isChunked, ages, pauses, refreshes] = Array.from({ length: 6 }, () => mixed && below(2) > 0)
  const clock = { now: 0, sequences: 0 }
  const server = makeServer(clock, random)
  const source = { version: 0, announced: 0 }
  const [flights, callers, transitions] = [new Set(), new Set(), new Set<string>()]
  const starts = []
  const tagKeys = tagged ? [TAG] : []
  const processes = Array.from({ length: PROCESSES }, () => ({
    version: versioned ? pick(["none", "v1", "v1", "v2"]) : "none",
    outbox: [],
    replies: [],
    flights: new Map()
  }))
  const allKeys = [PRIMARY, "none", "v1", "v2"].map((entryKey) => ({ primaryKey: PRIMARY, entryKey, tagKeys }))
  /** For each entry key, how many lookups it may still have, and its current fingerprint. */
  const [allowed, fingerprints] = [Object.fromEntries(allKeys.map(({ entryKey }) => [entryKey, 1])), {}]
  const fingerprintAt = (itemKeys) =>
    generationKeysOf(itemKeys).reduce((sum, key) => addGeneration(sum ?? 0, server.generationAt(key)), undefined)
  let [polls, names, ending] = [[], 0, false]

  const inputsOf = (flight) => ({
    now: clock.now,
    awake: clock.now,
    lockFor: LOCK_FOR,
    newLeaseId: () => `${++names}`,
    hasLeader: flight.waiters.has(flight.leader),
    hasFollowers: [...flight.waiters].some((caller) => caller !== flight.leader),
    fingerprint: flight.fingerprint,
    isRefresh: flight.isRefresh,
    starved: flight.starved,
    polledFor: flight.polledFor ?? 0,
    failureTime: pauses ? clock.now : undefined,
    hasDependentLookup: false,
    waitsOnOtherProcess: false
  })
  const send = (process, ask, invalidated, then) =>
    process.outbox.push(() => {
      const fate = reliable || ending ? 2 : below(30)
      const reply = fate > 0 && ask()
      if (mixed) check()
      process.replies.push(() => then(fate > 1 ? reply : invalidated ?? { _tag: "Read", readError: OUTAGE }))
    })
  const answer = (caller, version?: number) => {
    assertThat(!(version < caller.floor), "a read saw a value older than a write before it")
    caller.flight?.waiters.delete(caller)
    callers.delete(caller)
  }
  const ifWaiting = (caller, next) => (reply) => callers.has(caller) && next(reply)
  const leaveFlight = (caller) => {
    caller.flight?.waiters.delete(caller)
    caller.flight = undefined
  }
  const readEntry = (caller) => {
    leaveFlight(caller)
    // The generations may be on another server than the entry, which is read at another moment.
    const early = below(2) === 0 ? { fingerprint: fingerprintAt(caller) } : undefined
    const ask = () => server.read(caller.entryKey, early ?? { fingerprint: fingerprintAt(caller) })
    send(
      caller.process,
      ask,
      undefined,
      ifWaiting(caller, ({ entry, fingerprint, readError }) => {
        caller.fingerprint = readError !== undefined && generationKeysOf(caller).length > 0 ? NaN : fingerprint
        caller.setRead(entry, readError)
        if (!caller.needsVersionedKey) return onRead(caller)
        caller.entryKey = "none"
        readEntry(caller)
      })
    )
  }
  const makeGenerations = (itemKeys) => {
    for (const key of generationKeysOf(itemKeys)) if (server.generationAt(key) === undefined) server.putGeneration(key)
    return { fingerprint: fingerprintAt(itemKeys) }
  }
  const onRead = (caller) => {
    const { mismatchedRead, entry, isRefresh, process } = caller
    if (mismatchedRead !== undefined) {
      const recheckFingerprint = (
        { fingerprint = NaN, readError }
      ) => (caller.recheckFingerprint(fingerprint, readError), onRead(caller))
      return send(process, () => makeGenerations(caller), undefined, ifWaiting(caller, recheckFingerprint))
    }
    const cached = isRefresh ? undefined : entry?.cached
    const use = ({ isWhole }) => {
      caller.old = isWhole ? cached.version : undefined
      const isPaused = pauses && entry?.lease?.failure !== undefined && clock.now < entry.lease.failure.at + 500
      if (isWhole && (!cached.isStale || isPaused)) answer(caller, cached.version)
      else join(caller)
    }
    if (cached?.manifest === undefined) use({ isWhole: cached !== undefined })
    else send(process, () => ({ isWhole: server.chunks.has(cached.manifest) }), undefined, ifWaiting(caller, use))
  }
  const join = (caller) => {
    const { isRefresh, flightKey, process, entryKey, fingerprint } = caller
    const known = process.flights.get(flightKey)
    const isNew = known?.startSequence > caller.sequence
    const serves = known !== undefined
      && (isRefresh ? isNew && known.isRefresh : isNew || isCurrent(known.state, caller))
    caller.awaitsNext = known !== undefined && !serves && !isRefresh && mustAwaitNext(known.state, caller)
    const isJoined = serves || caller.awaitsNext
    assertThat(
      isJoined || isRefresh || caller.readError === undefined || known?.state._tag !== "Running",
      "an outage began a second lookup of one key"
    )
    const flight = isJoined
      ? known
      : { isRefresh, flightKey, process, entryKey, fingerprint, waiters: new Set(), startSequence: Infinity }
    process.flights.set(flightKey, caller.flight = flight)
    flight.waiters.add(caller)
    flights.add(flight)
    if (isRefresh && !serves) allowed[entryKey]++
    caller.missedAt ??= clock.now
    if (!(flight.oldest?.sequence < caller.sequence)) flight.oldest = caller
    flight.starved ||= isStarved(caller.invalidatedFlights, caller.polledFor)
    if (!isJoined) apply(flight, initialStep(caller, caller.tries++, inputsOf(flight)))
    else if (flight.state._tag === "Storing") answer(caller, flight.version)
  }
  const hide = (flight) =>
    flight.process.flights.get(flight.flightKey) === flight && flight.process.flights.delete(flight.flightKey)
  const dispatch = (flight, event) => {
    const before = flight.state
    apply(flight, step(before, event, inputsOf(flight)))
    if (flight.state._tag === "Polling") {
      const leases = flight.leases ??= new Map()
      if (!leases.has(flight.state.history.lastLeaseId)) {
        leases.set(flight.state.history.lastLeaseId, flight.polledFor - flight.state.leasePolledFor)
      }
      const times = [...leases.values()]
      assertThat(times.length < 3 || times.at(-1) < 500, "a caller was starved")
    }
    transitions.add(`${before._tag} ${flight.state._tag}`)
    if (before._tag === "Storing" && flight.state._tag === "Done" && reliable && before.tries < 3 && !flight.tooLarge) {
      assertThat(
        server.items.get(flight.entryKey)?.lease?.id !== before.handle.id,
        "a value was dropped, though no write had come"
      )
    }
  }
  const perform = (action, flight) => {
    const [before, fingerprint] = [
      server.items.get(flight.entryKey),
      fingerprintAt({ primaryKey: PRIMARY, entryKey: flight.entryKey, tagKeys })
    ]
    const reply = server[action._tag](action, flight)
    const after = server.items.get(flight.entryKey)
    assertThat(
      fingerprint === undefined || before?.fingerprint !== fingerprint || after.fingerprint === fingerprint,
      "an older fingerprint pushed a current entry out"
    )
    return reply
  }
  const sendAction = (flight, action) => {
    const ask = () => {
      flight.sentSequence = ++clock.sequences
      send(flight.process, () => perform(action, flight), LOST[action._tag], (event) => dispatch(flight, event))
    }
    if (action._tag === "Poll") flight.polledFor = (flight.polledFor ?? 0) + action.after
    if (action._tag === "Poll") polls.push({ at: clock.now + action.after, ask })
    else if (action._tag !== "Store" || !isChunked || flight.manifest !== undefined) ask()
    else {
      const stored = (event) => event._tag === "StoreFailed" ? dispatch(flight, event) : ask()
      send(flight.process, () => server.chunks.add(flight.manifest = ++names), LOST.Store, stored)
    }
  }
  const ACTIONS = {
    RequestPermit: (flight) => flight.startSequence = Infinity,
    Start: (flight) => {
      assertThat(flight.hasPermit && flight.lookup === undefined, "a lookup began without a permit, or beside another")
      // A caller may have waited for one lookup that began before it came, and for each that has begun since.
      const { missedAt, sequence } = flight.oldest
      const isStarving = starts.at(-1) > sequence && clock.now >= missedAt + 500
      if (isStarving && flight.state.handle?.role === "nonOwner") allowed[flight.entryKey]++
      starts.push(++clock.sequences)
      assertThat(!reliable || --allowed[flight.entryKey] >= 0, "a key was looked up more often than promised")
      Object.assign(flight, { hasPermit: false, startSequence: ++clock.sequences, lookup: { version: source.version } })
    },
    ReturnPermit: (flight) => flight.hasPermit = false,
    Interrupt: (flight) => flight.lookup.stopped = true,
    CompleteAll: (flight) =>
      flight.waiters.forEach((caller) => {
        if (!caller.awaitsNext || flight.startSequence > caller.sequence) return answer(caller, flight.version)
        leaveFlight(caller)
        join(caller)
      }),
    CompleteLeader: (flight) => answer(flight.leader),
    RetryAll: (flight, { entry }) =>
      flight.waiters.forEach((caller) => {
        if (entry === undefined) {
          caller.invalidatedFlights++
          caller.polledFor += flight.polledFor ?? 0
        }
        if (entry === undefined || caller.sequence > flight.sentSequence) return readEntry(caller)
        leaveFlight(caller)
        caller.setRead(entry)
        caller.process.replies.unshift(ifWaiting(caller, () => onRead(caller)))
      }),
    DetachFollowers: (flight) => {
      hide(flight)
      for (const caller of flight.waiters) if (caller !== flight.leader) readEntry(caller)
      dispatch(flight, { _tag: "WaiterLeft" })
    },
    ServeStale: (flight) => {
      for (const caller of flight.waiters) if (caller.old !== undefined) answer(caller, caller.old)
      flight.process.replies.unshift(() => dispatch(flight, { _tag: "WaiterLeft" }))
    },
    InvalidateOld: () => {},
    RetryRefresh: () => {},
    Log: () => {}
  }
  const apply = (flight, [state, ...actions]) => {
    flight.state = state
    for (const action of actions) (ACTIONS[action._tag] ?? sendAction)(flight, action)
    assertThat(!flight.hasPermit || flight.state._tag === "Electing", "a permit was neither used nor returned")
    if (state._tag === "Releasing" || state._tag === "Done") hide(flight)
    if (state._tag !== "Done") return
    assertThat(
      flight.waiters.size === 0 && flight.lookup === undefined,
      "a flight ended with a caller or a lookup left"
    )
    flights.delete(flight)
  }

  const inState = (tag: string) => [...flights].filter(({ state }) => state._tag === tag)
  const onLookupEnd = (flight) => {
    const { stopped, version } = flight.lookup
    const wanted = ending ? "value" : pick(["value", "value", "value", "unstorable", "failure", "defect", "omitted"])
    const result = stopped && below(4) > 0 ? "interrupted" : wanted
    flight.tooLarge = !ending && below(10) === 0
    allowed[flight.entryKey] += { value: flight.tooLarge ? PROCESSES : 0, interrupted: 1, omitted: 1 }[result]
      ?? PROCESSES
    Object.assign(flight, {
      lookup: undefined,
      version: result === "value" || result === "unstorable" ? version : undefined
    })
    dispatch(flight, { _tag: "Ended", ending: result })
  }
  const grant = (flight) => {
    Object.assign(flight, { leader: pick([...flight.waiters]), hasPermit: true })
    dispatch(flight, { _tag: "Permit" })
  }
  const tick = () => {
    clock.now += 50
    for (const { ask } of polls.filter(({ at }) => at <= clock.now)) ask()
    polls = polls.filter(({ at }) => at > clock.now)
    for (const flight of inState("Running")) dispatch(flight, { _tag: "Tick" })
  }
  const traffic = () =>
    processes.flatMap(({ replies, outbox }) => [replies, outbox]).filter(({ length }) => length > 0)
      .map((queue) => () => queue.shift()())
  const lookupFiber = () => [
    ...inState("Running").map((flight) => () => onLookupEnd(flight)),
    ...inState("Queued").map((flight) => () => grant(flight))
  ]
  const entryKeyOf = ({ version }) => version === "none" ? PRIMARY : version
  const call = () => {
    const process = pick(processes)
    const caller = new RequestClass("", "", PRIMARY, ++clock.sequences, 0, entryKeyOf(process), tagKeys)
    callers.add(
      Object.assign(caller, {
        process,
        missedAt: undefined,
        floor: source.announced,
        isRefresh: refreshes && below(20) === 0
      })
    )
    readEntry(caller)
  }
  const leave = () => {
    const caller = pick([...callers])
    if (caller !== undefined) answer(caller)
    if (caller?.flight === undefined) return
    const { leader, lookup } = caller.flight
    // One that uses its leader's scope is interrupted, even if it is a takeover.
    if (leader === caller && lookup !== undefined && below(3) === 0) lookup.stopped = true
    dispatch(caller.flight, { _tag: "WaiterLeft" })
  }
  const write = () => {
    source.announced = ++source.version
    if (tagged && below(2) === 0) return server.put(TAG, undefined)
    allowed[PRIMARY]++
    if (below(4) > 0) return server.put(PRIMARY, undefined)
    const itemKeys = { primaryKey: PRIMARY, entryKey: entryKeyOf(pick(processes)), tagKeys }
    if (itemKeys.entryKey !== PRIMARY) server.putGeneration(PRIMARY)
    server.put(itemKeys.entryKey, { cached: { version: source.version }, ...makeGenerations(itemKeys) })
  }
  /** A value passes its ttl, or the server evicts a tag, a primary item or chunks. */
  const decay = () => {
    for (const { entryKey } of allKeys) allowed[entryKey]++
    const cached = server.items.get(pick(allKeys).entryKey)?.cached
    pick([
      () => ages && cached !== undefined && (cached.isStale = true),
      () => server.chunks.clear(),
      () => server.put(pick([TAG, PRIMARY]), undefined)
    ])()
  }
  const check = () => {
    for (const itemKeys of allKeys) {
      const [entry, fingerprint] = [server.items.get(itemKeys.entryKey), fingerprintAt(itemKeys)]
      assertThat(
        entry?.fingerprint !== fingerprint || !(entry?.cached?.version < source.announced),
        "a value was stored over a later write"
      )
      if (Number.isNaN(fingerprint) || fingerprint === fingerprints[itemKeys.entryKey]) continue
      if (itemKeys.entryKey in fingerprints) allowed[itemKeys.entryKey]++
      fingerprints[itemKeys.entryKey] = fingerprint
    }
  }
  const wait = () => {
    for (let ticks = pick([1, 1, 5, 50]); ticks > 0; ticks--) {
      while (reliable && traffic().length > 0) pick(traffic())()
      if (reliable && inState("Running").some(({ state }) => clock.now + 50 >= state.overdueAt)) return
      tick()
    }
  }
  const move = () => mixed && below(2) === 0 ? decay() : reliable || server.put(PRIMARY, server.items.get(PRIMARY))

  for (let steps = 0; steps < 150; steps++) {
    pick([
      ...traffic(),
      ...traffic(),
      ...traffic(),
      ...lookupFiber(),
      call,
      call,
      wait,
      pick([leave, leave, write, move])
    ])()
    check()
  }
  ending = true
  const deadline = clock.now + (reliable ? 500 : 10_000)
  while (callers.size + flights.size + traffic().length > 0) {
    assertThat(clock.now < deadline, "a caller was left waiting")
    const next = [...traffic(), ...lookupFiber()]
    if (next.length > 0) pick(next)()
    else tick()
    check()
  }
  assertThat(!reliable || !allKeys.some(({ entryKey }) => server.isHeld(entryKey)), "a lease was left behind")
  return transitions
}
