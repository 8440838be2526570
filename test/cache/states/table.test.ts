// Each rule of a flight as a row: a state, an event and the facts, then the next state and the orders.
import { expect, test } from "vitest"
import { isCurrent, mustFollow, open, step } from "../../../src/internal/cache/miss/step.js"

const NOW = 1_000_000
const INPUTS = {
  now: NOW,
  awake: 0,
  lockFor: 10_000,
  newName: () => "new",
  hasLeader: true,
  hasFollowers: false,
  needed: false,
  blocked: false
}
const [NOBODY, OTHERS, BOTH] = [{ hasLeader: false }, { hasLeader: false, hasFollowers: true }, { hasFollowers: true }]
const [FORCED, NOTING] = [{ forced: true }, { failureTime: 5 }]

const problem = { _tag: "ValueTooLarge", message: "" }
const outage = { _tag: "TimedOut", message: "", server: "a" }
const leased = (lease = {}, token = 1n) => ({
  token,
  lease: { name: "a", held: true, afterFailure: false, trustedUntil: NOW + 1, ...lease }
})
const [value, doubted] = [{ token: 9n, cached: {} }, leased({ trustedUntil: NOW })]
const read = (entry, more = {}) => ({ _tag: "Read", entry, ...more })
const ended = (ending: string) => ({ _tag: "Ended", ending })
const [tick, permit, left, written, moved, heartbeatWritten] = [
  "Tick",
  "Permit",
  "Left",
  "Written",
  "Moved",
  "HeartbeatWritten"
].map((
  _tag
) => ({ _tag }))

const history = { claims: 1, waits: 0 }
const waited = { claims: 1, waits: 1, watched: 1n }
const [claim, heartbeating, nonOwner] = ["trusted", "heartbeating", "nonOwner"].map((role) => ({
  name: "a",
  token: 1n,
  role,
  trustedUntil: NOW + 1
}))
const overOld = { ...claim, cached: {} }
const failed = { ...leased({ held: false, failure: { at: 1 } }), cached: {} }
const claiming = { _tag: "Claiming", history, name: "a" }
const watching = { _tag: "Watching", history: waited, polls: 1, watchedFor: 2 }
const third = { ...watching, history: { ...waited, waits: 2, leases: 2, lease: "b" } }
const queued = { _tag: "Queued", history, claim, sureUntil: NOW + 1 }
const electing = { _tag: "Electing", history, claim }
const running = { _tag: "Running", history, claim, overdueAt: 10_000, heartbeatDue: NOW + 1, stopping: false }
const takeover = { ...running, history: waited }
const storing = { _tag: "Storing", claim, tries: 1 }
const [releasing, done] = [{ _tag: "Releasing" }, { _tag: "Done" }]

const summary = ([state, ...actions]) => `${state._tag}: ${actions.map(({ _tag }) => _tag).join(" ")}`.trim()

test.each([
  ["an empty slot", {}, 0, "Claiming: Take"],
  ["a value of no use", { entry: value }, 0, "Claiming: Take"],
  ["a lease that was given up", { entry: leased({ held: false }) }, 0, "Claiming: Take"],
  ["a lease", { entry: leased() }, 0, "Watching: ServeStale Poll"],
  ["a lease that is no longer trusted", { entry: doubted }, 0, "Queued: Queue"],
  ["a lease, after 8 others", { entry: leased() }, 8, "Queued: Queue"],
  ["an empty slot, after 16 tries", {}, 16, "Queued: Log Queue"],
  ["a server that is down", { readError: outage }, 0, "Queued: Log Queue"]
])("opening on %s", (_, read, tries, expected) => expect(summary(open(read, tries, INPUTS))).toBe(expected))

const ROWS = [
  ["won", claiming, read(leased(), { won: true }), {}, "Queued: Queue", [{ claim }, { newestFirst: false }]],
  ["won for nobody", claiming, read(leased(), { won: true }), NOBODY, "Releasing: Release"],
  ["won, and replaced", claiming, read(leased({ name: "b" }), { won: true }), {}, "Watching: ServeStale Poll"],
  ["lost", claiming, read(leased()), {}, "Watching: ServeStale Poll", [{}, {}, { heartbeat: undefined }]],
  ["lost, for nobody", claiming, read(leased()), NOBODY, "Done:"],
  ["lost to a value", claiming, read(value), {}, "Done: Show"],
  ["invalidated", claiming, read(undefined, { won: true }), {}, "Claiming: Take", [{ name: "new" }]],
  ["in trouble", claiming, read(undefined, { readError: outage }), {}, "Queued: Log Queue", [{ claim: undefined }]],

  ["unchanged", watching, read(leased()), {}, "Watching: Poll"],
  ["stored", watching, read(value), {}, "Done: Show"],
  ["given up", watching, read(leased({ held: false }, 2n)), {}, "Claiming: Take", [{ name: "a" }]],
  ["taken again", watching, read(leased({}, 2n)), {}, "Watching: ServeStale Poll"],
  ["taken after a failure", watching, read(leased({ afterFailure: true }, 2n)), {}, "Queued: Queue", [{
    claim: { role: "nonOwner" }
  }]],
  [
    "a third lease within a burst",
    third,
    read(leased({}, 2n)),
    { polledFor: 499 },
    "Watching: ServeStale Poll"
  ],
  ["a third lease after a burst", third, read(leased({}, 2n)), { polledFor: 500 }, "Queued: Queue", [{
    claim: { role: "nonOwner" }
  }]],
  [
    "the second lease, taken again",
    third,
    read(leased({ name: "b" }, 2n)),
    { polledFor: 500 },
    "Watching: ServeStale Poll"
  ],
  ["joined by a starved caller", watching, read(leased()), { starved: true }, "Queued: Queue"],
  ["in doubt", watching, read(doubted), {}, "Watching: Poll", [{}, { heartbeat: 1n }]],
  ["in doubt by its own clock", { ...watching, watchedFor: 2000 }, read(leased()), {}, "Watching: Poll", [
    {},
    { heartbeat: 1n }
  ]],
  ["alive", watching, read(doubted, { heartbeat: "alive" }), {}, "Watching: Poll"],
  ["abandoned", watching, read(doubted, { heartbeat: "absent" }), {}, "Queued: Queue", [{ sureUntil: -Infinity }]],
  ["too young for a lock", watching, read(leased(), { heartbeat: "absent" }), { needed: true }, "Watching: Poll"],
  ["blocked", watching, read(doubted, { heartbeat: "blocked" }), {}, "Watching: Poll"],
  ["blocked, and needed", watching, read(leased(), { heartbeat: "blocked" }), { needed: true }, "Queued: Queue"],
  ["left by all", watching, left, NOBODY, "Done:"],

  ["at once", queued, permit, {}, "Running: Start", [{ heartbeatDue: NOW + 1, overdueAt: 10_000 }]],
  ["late", { ...queued, sureUntil: NOW }, permit, {}, "Electing: Elect"],
  ["late, as a guest", { ...queued, claim: nonOwner, sureUntil: NOW }, permit, {}, "Running: Start"],
  ["left by all", queued, left, NOBODY, "Releasing: Release", [{}, { lease: { afterFailure: false } }]],
  ["left by all, too late to matter", queued, left, { ...NOBODY, now: NOW + 1 }, "Done:"],
  ["left by all, as a guest", { ...queued, claim: nonOwner }, left, NOBODY, "Done:"],

  ["won", electing, read(doubted, { won: true }), {}, "Running: Start"],
  ["won from another", { ...electing, history: waited }, read(doubted, { won: true }), {}, "Running: Log Start"],
  ["won, with its lender gone", electing, read(doubted, { won: true }), OTHERS, "Queued: Pass Unlock Queue"],
  ["won too late", electing, read(value, { won: true }), {}, "Done: Pass Show"],
  ["lost", electing, read(doubted), {}, "Watching: Pass ServeStale Poll"],

  ["quick", running, tick, {}, "Running:"],
  ["slow", { ...running, heartbeatDue: NOW }, tick, { blocked: true }, "Running: Beat", [
    { heartbeatDue: Infinity },
    { blocked: true }
  ]],
  ["slow, as a guest", { ...running, claim: nonOwner, heartbeatDue: NOW }, tick, {}, "Running:"],
  ["renewed", { ...running, heartbeatDue: Infinity }, heartbeatWritten, {}, "Running:", [{ heartbeatDue: NOW + 500 }]],
  ["overdue", running, tick, { awake: 10_000 }, "Running: Unlock Dismiss", [{ claim: nonOwner }]],
  ["overdue, with no claim", { ...running, claim: undefined }, tick, { awake: 10_000 }, "Running: Dismiss"],
  ["long overdue", { ...running, overdueAt: Infinity }, tick, { awake: 1e9 }, "Running:"],
  ["left by its lender", running, left, OTHERS, "Running: Stop"],
  ["left again", { ...running, stopping: true }, left, NOBODY, "Running:"],
  ["a takeover left by its lender", takeover, left, OTHERS, "Running:"],
  ["a takeover left by all", takeover, left, NOBODY, "Running: Stop"],
  ["a takeover that ends with its lender's scope", takeover, ended("interrupted"), OTHERS, "Queued: Queue"],
  ["a value", running, ended("value"), {}, "Storing: Share Store"],
  ["a value for nobody", { ...running, stopping: true }, ended("value"), NOBODY, "Storing: Share Store"],
  ["a value with no claim", { ...running, claim: undefined }, ended("value"), {}, "Done: Share"],
  ["an unfit value", running, ended("unfit"), {}, "Releasing: Share Release"],
  ["a failure", running, ended("failure"), BOTH, "Releasing: Share Release", [
    {},
    {},
    { lease: { name: "a", held: false, afterFailure: true } }
  ]],
  ["a guest's failure", { ...running, claim: nonOwner }, ended("failure"), {}, "Done: Share"],
  ["a failure after its lender", takeover, ended("failure"), OTHERS, "Queued: Queue"],
  ["a death", running, ended("death"), BOTH, "Queued: Blame Queue", [{ history: { died: true } }]],
  ["a lone death", running, ended("death"), {}, "Releasing: Share Release"],
  [
    "a second death",
    { ...running, history: { ...waited, died: true } },
    ended("death"),
    BOTH,
    "Releasing: Share Release"
  ],
  ["interrupted", running, ended("interrupted"), OTHERS, "Queued: Queue", [{ claim }, { newestFirst: true }]],
  ["interrupted, for nobody", running, ended("interrupted"), NOBODY, "Releasing: Release"],
  ["left out", running, ended("leftOut"), {}, "Queued: Queue", [{ sureUntil: NOW + 1 }]],
  [
    "interrupted, with a lock",
    { ...running, claim: heartbeating },
    ended("interrupted"),
    OTHERS,
    "Queued: Unlock Queue",
    [{
      sureUntil: -Infinity
    }]
  ],

  ["written", storing, written, {}, "Done:"],
  ["moved", storing, moved, {}, "Storing: Reread"],
  ["moved again and again", { ...storing, tries: 3 }, moved, {}, "Done:"],
  ["the same lease", storing, read(leased({ held: false }, 2n)), {}, "Storing: Store", [{ tries: 2 }, { token: 2n }]],
  ["another lease", storing, read(leased({ name: "b" }, 2n)), {}, "Done:"],
  ["a value", storing, read(value), {}, "Done:"],
  ["refused", storing, { _tag: "Refused", problem }, {}, "Releasing: Log Release"],
  ["cut off", storing, { _tag: "Refused", problem: outage }, {}, "Done: Log"],

  ["a refresh's value with no claim", { ...running, claim: undefined }, ended("value"), FORCED, "Done: Share Drop"],
  ["a refresh's unfit value", running, ended("unfit"), FORCED, "Releasing: Share Drop Release"],
  ["a refresh that has lost the lease", claiming, read(leased({ name: "b" })), FORCED, "Queued: Queue"],
  ["too large to carry", claiming, read({ token: 1n }, { isTooLarge: true }), {}, "Claiming: Take"],
  ["too large for a refresh to carry", claiming, read({ token: 1n }, { isTooLarge: true }), FORCED, "Queued: Queue"],
  ["a refresh that finds a value", storing, read(value), FORCED, "Done: Redo"],
  ["a refresh that finds none", storing, read(undefined), FORCED, "Done:"],
  ["a refresh's failure", running, ended("failure"), FORCED, "Releasing: Share Release"],
  ["a refresh that is refused", storing, { _tag: "Refused", problem }, FORCED, "Releasing: Log Drop Release"],

  ["a failure to note", { ...running, claim: overOld }, ended("failure"), NOTING, "Releasing: Share Release", [
    {},
    {},
    { lease: { held: false, failure: { at: 5, isDefect: false } } }
  ]],
  [
    "a guest's death to note",
    { ...running, claim: { ...overOld, role: "nonOwner" } },
    ended("death"),
    NOTING,
    "Releasing: Share Release",
    [{}, {}, { lease: { failure: { isDefect: true } } }]
  ],
  ["a guest's failure with no old value", { ...running, claim: nonOwner }, ended("failure"), NOTING, "Done: Share"],
  [
    "a refresh's failure beside another lookup",
    { ...running, claim: { ...overOld, role: "nonOwner" } },
    ended("failure"),
    { ...NOTING, ...FORCED },
    "Done: Share"
  ],
  ["a noted failure", watching, read(failed), NOTING, "Done: Show"],
  ["a noted failure, without retryAfter", watching, read(failed), {}, "Claiming: Take"],

  ["a lease of its stamp", watching, read({ ...leased(), fingerprint: 1 }), { fingerprint: 1 }, "Watching: Poll"],
  ["a lease of another stamp", watching, read({ ...leased(), fingerprint: 2 }), { fingerprint: 1 }, "Done: Show"],
  ["an emptied slot, with a stamp", watching, read(undefined), { fingerprint: 1 }, "Done: Show"],
  ["a value with no stamp", claiming, read(value), { fingerprint: 1 }, "Done: Show"],
  ["a version's word", claiming, read({ token: 2n, isGeneration: true }), {}, "Done: Show"],

  ["written", releasing, written, {}, "Done:"]
]

test.each(ROWS.map(([name, state, ...rest]) => [state._tag, name, state, ...rest, []]))(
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
    written,
    moved,
    heartbeatWritten,
    { _tag: "Refused", problem },
    permit,
    left,
    tick,
    ended("value")
  ]
  for (const state of [claiming, watching, queued, electing, running, storing, releasing, done]) {
    for (const event of events) {
      if (ROWS.some((row) => row[1]._tag === state._tag && row[2]._tag === event._tag)) continue
      expect(step(state, event, INPUTS), `${state._tag} ${event._tag}`).toEqual([state])
    }
  }
})

test("only a read of the same lease shows that a lookup is current", () => {
  const entries = [leased(), leased({ held: false }, 2n), leased({ name: "b" }), value, undefined]
  expect(entries.map((entry) => isCurrent(running, { entry }))).toEqual([true, true, false, false, false])
  expect(isCurrent({ ...running, claim: undefined }, { entry: undefined })).toBe(false)
})

test("a refresh looks up beside a lease that is held, and renames one that is not", () => {
  const [beside, over] = [true, false].map((held) => open({ entry: leased({ held }) }, 0, { ...INPUTS, ...FORCED }))
  expect([beside[0], over[1]]).toMatchObject([{ _tag: "Queued", claim: nonOwner }, { lease: { name: "new" } }])
})

test("in an outage, a caller that has come too late for a running lookup waits for the next", () => {
  const unclaimed = { ...running, claim: undefined }
  const cases = [
    [running, outage],
    [unclaimed, outage],
    [unclaimed, undefined],
    [running, undefined],
    [storing, outage]
  ]
  expect(cases.map(([state, readError]) => mustFollow(state, { readError }))).toEqual([true, true, true, false, false])
})

test("but not once its own read has shown that the outage is over", () => {
  const cutOff = { ...running, claim: undefined, history: open({ readError: outage }, 0, INPUTS)[0].history }
  expect([false, true].map((isPartial) => mustFollow(cutOff, {}, isPartial))).toEqual([false, true])
})
