// Each rule of a flight as a row: a state, an event and the inputs, then the next state and the actions.
import { expect, test } from "vitest"
import { initialStep, isCurrent, mustAwaitNext, step } from "../../../src/internal/cache/miss/step.js"

const NOW = 1_000_000
const INPUTS = {
  now: NOW,
  awake: 0,
  lockFor: 10_000,
  newLeaseId: () => "new",
  hasLeader: true,
  hasFollowers: false,
  hasDependentLookup: false,
  waitsOnOtherProcess: false
}
const [NO_WAITERS, FOLLOWERS_ONLY, BOTH] = [
  { hasLeader: false },
  { hasLeader: false, hasFollowers: true },
  { hasFollowers: true }
]
const [REFRESH, RETRY_AFTER] = [{ isRefresh: true }, { failureTime: 5 }]

const problem = { _tag: "ValueTooLarge", message: "" }
const outage = { _tag: "TimedOut", message: "", server: "a" }
const leased = (lease = {}, token = 1n) => ({
  token,
  lease: { id: "a", held: true, afterFailure: false, trustedUntil: NOW + 1, ...lease }
})
const [value, expired] = [{ token: 9n, cached: {} }, leased({ trustedUntil: NOW })]
const read = (entry, more = {}) => ({ _tag: "Read", entry, ...more })
const ended = (ending: string) => ({ _tag: "Ended", ending })
const [tick, permit, waiterLeft, writeEnded, conflict, heartbeatWritten] = [
  "Tick",
  "Permit",
  "WaiterLeft",
  "WriteEnded",
  "Conflict",
  "HeartbeatWritten"
].map((
  _tag
) => ({ _tag }))

const history = { acquireAttempts: 1, failedRounds: 0 }
const waited = { acquireAttempts: 1, failedRounds: 1, polledToken: 1n }
const [handle, heartbeating, nonOwner] = ["owner", "ownerWithHeartbeat", "nonOwner"].map((role) => ({
  id: "a",
  token: 1n,
  role,
  trustedUntil: NOW + 1
}))
const overOld = { ...handle, cached: {} }
const failed = { ...leased({ held: false, failure: { at: 1 } }), cached: {} }
const acquiring = { _tag: "Acquiring", history, id: "a" }
const polling = { _tag: "Polling", history: waited, polls: 1, leasePolledFor: 2 }
const third = { ...polling, history: { ...waited, failedRounds: 2, leasesSeen: 2, lastLeaseId: "b" } }
const queued = { _tag: "Queued", history, handle, electAfter: NOW + 1 }
const electing = { _tag: "Electing", history, handle }
const running = { _tag: "Running", history, handle, overdueAt: 10_000, heartbeatDue: NOW + 1, interrupting: false }
const takeover = { ...running, history: waited }
const storing = { _tag: "Storing", handle, tries: 1 }
const [releasing, done] = [{ _tag: "Releasing" }, { _tag: "Done" }]

const summary = ([state, ...actions]) => `${state._tag}: ${actions.map(({ _tag }) => _tag).join(" ")}`.trim()

test.each([
  ["an empty entry", {}, 0, "Acquiring: Acquire"],
  ["an unusable value", { entry: value }, 0, "Acquiring: Acquire"],
  ["a lease that was given up", { entry: leased({ held: false }) }, 0, "Acquiring: Acquire"],
  ["a lease", { entry: leased() }, 0, "Polling: ServeStale Poll"],
  ["a lease that is no longer trusted", { entry: expired }, 0, "Queued: RequestPermit"],
  ["a lease, after 8 others", { entry: leased() }, 8, "Queued: RequestPermit"],
  ["an empty entry, after 16 tries", {}, 16, "Queued: Log RequestPermit"],
  ["a server that is down", { readError: outage }, 0, "Queued: Log RequestPermit"]
])("opening on %s", (_, read, tries, expected) => expect(summary(initialStep(read, tries, INPUTS))).toBe(expected))

const ROWS = [
  ["won", acquiring, read(leased(), { mayHaveWon: true }), {}, "Queued: RequestPermit", [
    { handle },
    { newestFirst: false }
  ]],
  ["won for nobody", acquiring, read(leased(), { mayHaveWon: true }), NO_WAITERS, "Releasing: Release"],
  ["won, and replaced", acquiring, read(leased({ id: "b" }), { mayHaveWon: true }), {}, "Polling: ServeStale Poll"],
  ["lost", acquiring, read(leased()), {}, "Polling: ServeStale Poll", [{}, {}, { heartbeat: undefined }]],
  ["lost, for nobody", acquiring, read(leased()), NO_WAITERS, "Done:"],
  ["lost to a value", acquiring, read(value), {}, "Done: RetryAll"],
  ["invalidated", acquiring, read(undefined, { mayHaveWon: true }), {}, "Acquiring: Acquire", [{ id: "new" }]],
  ["after a read error", acquiring, read(undefined, { readError: outage }), {}, "Queued: Log RequestPermit", [{
    handle: undefined
  }]],

  ["unchanged", polling, read(leased()), {}, "Polling: Poll"],
  ["stored", polling, read(value), {}, "Done: RetryAll"],
  ["given up", polling, read(leased({ held: false }, 2n)), {}, "Acquiring: Acquire", [{ id: "a" }]],
  ["taken again", polling, read(leased({}, 2n)), {}, "Polling: ServeStale Poll"],
  ["taken after a failure", polling, read(leased({ afterFailure: true }, 2n)), {}, "Queued: RequestPermit", [{
    handle: { role: "nonOwner" }
  }]],
  [
    "a third lease within a burst",
    third,
    read(leased({}, 2n)),
    { polledFor: 499 },
    "Polling: ServeStale Poll"
  ],
  ["a third lease after a burst", third, read(leased({}, 2n)), { polledFor: 500 }, "Queued: RequestPermit", [{
    handle: { role: "nonOwner" }
  }]],
  [
    "the second lease, taken again",
    third,
    read(leased({ id: "b" }, 2n)),
    { polledFor: 500 },
    "Polling: ServeStale Poll"
  ],
  ["joined by a starved caller", polling, read(leased()), { starved: true }, "Queued: RequestPermit"],
  ["possibly abandoned", polling, read(expired), {}, "Polling: Poll", [{}, { heartbeat: 1n }]],
  ["possibly abandoned by its own clock", { ...polling, leasePolledFor: 2000 }, read(leased()), {}, "Polling: Poll", [
    {},
    { heartbeat: 1n }
  ]],
  ["alive", polling, read(expired, { heartbeat: "alive" }), {}, "Polling: Poll"],
  ["abandoned", polling, read(expired, { heartbeat: "absent" }), {}, "Queued: RequestPermit", [{
    electAfter: -Infinity
  }]],
  [
    "too young for a heartbeat",
    polling,
    read(leased(), { heartbeat: "absent" }),
    { hasDependentLookup: true },
    "Polling: Poll"
  ],
  ["waiting", polling, read(expired, { heartbeat: "waiting" }), {}, "Polling: Poll"],
  [
    "blocked, and needed",
    polling,
    read(leased(), { heartbeat: "waiting" }),
    { hasDependentLookup: true },
    "Queued: RequestPermit"
  ],
  ["left by all", polling, waiterLeft, NO_WAITERS, "Done:"],

  ["at once", queued, permit, {}, "Running: Start", [{ heartbeatDue: NOW + 1, overdueAt: 10_000 }]],
  ["late", { ...queued, electAfter: NOW }, permit, {}, "Electing: Elect"],
  ["late, as a non-owner", { ...queued, handle: nonOwner, electAfter: NOW }, permit, {}, "Running: Start"],
  ["left by all", queued, waiterLeft, NO_WAITERS, "Releasing: Release", [{}, { lease: { afterFailure: false } }]],
  ["left by all, too late to matter", queued, waiterLeft, { ...NO_WAITERS, now: NOW + 1 }, "Done:"],
  ["left by all, as a non-owner", { ...queued, handle: nonOwner }, waiterLeft, NO_WAITERS, "Done:"],

  ["won", electing, read(expired, { mayHaveWon: true }), {}, "Running: Start"],
  ["won from another", { ...electing, history: waited }, read(expired, { mayHaveWon: true }), {}, "Running: Log Start"],
  [
    "won, with its leader gone",
    electing,
    read(expired, { mayHaveWon: true }),
    FOLLOWERS_ONLY,
    "Queued: ReturnPermit DeleteHeartbeat RequestPermit"
  ],
  ["won too late", electing, read(value, { mayHaveWon: true }), {}, "Done: ReturnPermit RetryAll"],
  ["lost", electing, read(expired), {}, "Polling: ReturnPermit ServeStale Poll"],

  ["quick", running, tick, {}, "Running:"],
  ["slow", { ...running, heartbeatDue: NOW }, tick, { waitsOnOtherProcess: true }, "Running: SetHeartbeat", [
    { heartbeatDue: Infinity },
    { waitsOnOtherProcess: true }
  ]],
  ["slow, as a non-owner", { ...running, handle: nonOwner, heartbeatDue: NOW }, tick, {}, "Running:"],
  ["renewed", { ...running, heartbeatDue: Infinity }, heartbeatWritten, {}, "Running:", [{ heartbeatDue: NOW + 500 }]],
  ["overdue", running, tick, { awake: 10_000 }, "Running: DeleteHeartbeat DetachFollowers", [{ handle: nonOwner }]],
  ["overdue, with no lease", { ...running, handle: undefined }, tick, { awake: 10_000 }, "Running: DetachFollowers"],
  ["long overdue", { ...running, overdueAt: Infinity }, tick, { awake: 1e9 }, "Running:"],
  ["left by its leader", running, waiterLeft, FOLLOWERS_ONLY, "Running: Interrupt"],
  ["left again", { ...running, interrupting: true }, waiterLeft, NO_WAITERS, "Running:"],
  ["a takeover left by its leader", takeover, waiterLeft, FOLLOWERS_ONLY, "Running:"],
  ["a takeover left by all", takeover, waiterLeft, NO_WAITERS, "Running: Interrupt"],
  [
    "a takeover that ends with its leader's scope",
    takeover,
    ended("interrupted"),
    FOLLOWERS_ONLY,
    "Queued: RequestPermit"
  ],
  ["a value", running, ended("value"), {}, "Storing: CompleteAll Store"],
  ["a value for nobody", { ...running, interrupting: true }, ended("value"), NO_WAITERS, "Storing: CompleteAll Store"],
  ["a value with no lease", { ...running, handle: undefined }, ended("value"), {}, "Done: CompleteAll"],
  ["an unstorable value", running, ended("unstorable"), {}, "Releasing: CompleteAll Release"],
  ["a failure", running, ended("failure"), BOTH, "Releasing: CompleteAll Release", [
    {},
    {},
    { lease: { id: "a", held: false, afterFailure: true } }
  ]],
  ["a non-owner's failure", { ...running, handle: nonOwner }, ended("failure"), {}, "Done: CompleteAll"],
  ["a failure after its leader", takeover, ended("failure"), FOLLOWERS_ONLY, "Queued: RequestPermit"],
  ["a defect", running, ended("defect"), BOTH, "Queued: CompleteLeader RequestPermit", [{
    history: { hadDefect: true }
  }]],
  ["a lone defect", running, ended("defect"), {}, "Releasing: CompleteAll Release"],
  [
    "a second defect",
    { ...running, history: { ...waited, hadDefect: true } },
    ended("defect"),
    BOTH,
    "Releasing: CompleteAll Release"
  ],
  ["interrupted", running, ended("interrupted"), FOLLOWERS_ONLY, "Queued: RequestPermit", [
    { handle },
    { newestFirst: true }
  ]],
  ["interrupted, for nobody", running, ended("interrupted"), NO_WAITERS, "Releasing: Release"],
  ["left out", running, ended("omitted"), {}, "Queued: RequestPermit", [{ electAfter: NOW + 1 }]],
  [
    "interrupted, with a heartbeat",
    { ...running, handle: heartbeating },
    ended("interrupted"),
    FOLLOWERS_ONLY,
    "Queued: DeleteHeartbeat RequestPermit",
    [{
      electAfter: -Infinity
    }]
  ],

  ["written", storing, writeEnded, {}, "Done:"],
  ["moved", storing, conflict, {}, "Storing: Reread"],
  ["moved again and again", { ...storing, tries: 3 }, conflict, {}, "Done:"],
  ["the same lease", storing, read(leased({ held: false }, 2n)), {}, "Storing: Store", [{ tries: 2 }, { token: 2n }]],
  ["another lease", storing, read(leased({ id: "b" }, 2n)), {}, "Done:"],
  ["a value", storing, read(value), {}, "Done:"],
  ["refused", storing, { _tag: "StoreFailed", problem }, {}, "Releasing: Log Release"],
  ["cut off", storing, { _tag: "StoreFailed", problem: outage }, {}, "Done: Log"],

  [
    "a refresh's value with no lease",
    { ...running, handle: undefined },
    ended("value"),
    REFRESH,
    "Done: CompleteAll InvalidateOld"
  ],
  [
    "a refresh's unstorable value",
    running,
    ended("unstorable"),
    REFRESH,
    "Releasing: CompleteAll InvalidateOld Release"
  ],
  ["a refresh that has lost the lease", acquiring, read(leased({ id: "b" })), REFRESH, "Queued: RequestPermit"],
  ["too large to carry", acquiring, read({ token: 1n }, { isTooLarge: true }), {}, "Acquiring: Acquire"],
  [
    "too large for a refresh to carry",
    acquiring,
    read({ token: 1n }, { isTooLarge: true }),
    REFRESH,
    "Queued: RequestPermit"
  ],
  ["a refresh that finds a value", storing, read(value), REFRESH, "Done: RetryRefresh"],
  ["a refresh that finds none", storing, read(undefined), REFRESH, "Done:"],
  ["a refresh's failure", running, ended("failure"), REFRESH, "Releasing: CompleteAll Release"],
  [
    "a refresh that is refused",
    storing,
    { _tag: "StoreFailed", problem },
    REFRESH,
    "Releasing: Log InvalidateOld Release"
  ],

  [
    "a failure to note",
    { ...running, handle: overOld },
    ended("failure"),
    RETRY_AFTER,
    "Releasing: CompleteAll Release",
    [
      {},
      {},
      { lease: { held: false, failure: { at: 5, isDefect: false } } }
    ]
  ],
  [
    "a non-owner's defect to note",
    { ...running, handle: { ...overOld, role: "nonOwner" } },
    ended("defect"),
    RETRY_AFTER,
    "Releasing: CompleteAll Release",
    [{}, {}, { lease: { failure: { isDefect: true } } }]
  ],
  [
    "a non-owner's failure with no old value",
    { ...running, handle: nonOwner },
    ended("failure"),
    RETRY_AFTER,
    "Done: CompleteAll"
  ],
  [
    "a refresh's failure beside another lookup",
    { ...running, handle: { ...overOld, role: "nonOwner" } },
    ended("failure"),
    { ...RETRY_AFTER, ...REFRESH },
    "Done: CompleteAll"
  ],
  ["a noted failure", polling, read(failed), RETRY_AFTER, "Done: RetryAll"],
  ["a noted failure, without retryAfter", polling, read(failed), {}, "Acquiring: Acquire"],

  ["a lease of its fingerprint", polling, read({ ...leased(), fingerprint: 1 }), { fingerprint: 1 }, "Polling: Poll"],
  [
    "a lease of another fingerprint",
    polling,
    read({ ...leased(), fingerprint: 2 }),
    { fingerprint: 1 },
    "Done: RetryAll"
  ],
  ["an emptied entry, with a fingerprint", polling, read(undefined), { fingerprint: 1 }, "Done: RetryAll"],
  ["a value with no fingerprint", acquiring, read(value), { fingerprint: 1 }, "Done: RetryAll"],
  ["a version's generation", acquiring, read({ token: 2n, isGeneration: true }), {}, "Done: RetryAll"],

  ["written", releasing, writeEnded, {}, "Done:"]
]

test.each(ROWS.map(([id, state, ...rest]) => [state._tag, id, state, ...rest, []]))(
  "%s: %s",
  (_tag, _name, state, event, inputs, expected, details) => {
    const next = step(state, event, { ...INPUTS, ...inputs })
    expect(summary(next)).toBe(expected)
    expect(next.slice(0, details.length)).toMatchObject(details)
  }
)

test("an event with no row for a state changes nothing", () => {
  const events = [
    read(value),
    writeEnded,
    conflict,
    heartbeatWritten,
    { _tag: "StoreFailed", problem },
    permit,
    waiterLeft,
    tick,
    ended("value")
  ]
  for (const state of [acquiring, polling, queued, electing, running, storing, releasing, done]) {
    for (const event of events) {
      if (ROWS.some((row) => row[1]._tag === state._tag && row[2]._tag === event._tag)) continue
      expect(step(state, event, INPUTS), `${state._tag} ${event._tag}`).toEqual([state])
    }
  }
})

test("only a read of the same lease shows that a lookup is current", () => {
  const entries = [leased(), leased({ held: false }, 2n), leased({ id: "b" }), value, undefined]
  expect(entries.map((entry) => isCurrent(running, { entry }))).toEqual([true, true, false, false, false])
  expect(isCurrent({ ...running, handle: undefined }, { entry: undefined })).toBe(false)
})

test("a refresh looks up beside a lease that is held, and renames one that is not", () => {
  const [beside, over] = [true, false].map((held) =>
    initialStep({ entry: leased({ held }) }, 0, { ...INPUTS, ...REFRESH })
  )
  expect([beside[0], over[1]]).toMatchObject([{ _tag: "Queued", handle: nonOwner }, { lease: { id: "new" } }])
})

test("in an outage, a caller that has come too late for a running lookup waits for the next", () => {
  const withoutLease = { ...running, handle: undefined }
  const cases = [
    [running, outage],
    [withoutLease, outage],
    [withoutLease, undefined],
    [running, undefined],
    [storing, outage]
  ]
  expect(cases.map(([state, readError]) => mustAwaitNext(state, { readError }))).toEqual([
    true,
    true,
    true,
    false,
    false
  ])
})

test("but not once its own read has shown that the outage is over", () => {
  const inOutage = { ...running, handle: undefined, history: initialStep({ readError: outage }, 0, INPUTS)[0].history }
  expect([false, true].map((isGetMany) => mustAwaitNext(inOutage, {}, isGetMany))).toEqual([false, true])
})
