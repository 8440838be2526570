/**
 * The library's source of real time and its timers. An app's tests may fake the global timers while sockets and
 * servers keep running, so these are Node's own functions, captured when the library loads.
 */
import { performance } from "node:perf_hooks"
import * as Timers from "node:timers"
import * as TimerPromises from "node:timers/promises"

/** Node's `setTimeout`. */
export const setTimeout: typeof Timers.setTimeout = Timers.setTimeout

/** Node's `setInterval`. */
export const setInterval: typeof Timers.setInterval = Timers.setInterval

/** Sinon and `node:test` also fake `node:timers`, which would stop all writes. They leave `scheduler.yield` alone. */
const immediateIsFake = "clock" in Timers.setImmediate || Timers.setImmediate.name !== "setImmediate"

/** Node's `setImmediate`. */
export const setImmediate: (callback: () => void) => void = immediateIsFake
  ? (callback) => void TimerPromises.scheduler.yield().then(callback)
  : Timers.setImmediate

/** Cancels a timeout or an interval. */
export const clearTimer: (timer: NodeJS.Timeout | undefined) => void = Timers.clearTimeout

/** Jest can fake `Date` before anything loads, and no module exports the original. A fake has a `clock` property. */
const dateIsFake = "clock" in Date

/** Monotonic milliseconds. This clock keeps running while the process is blocked or frozen. */
export const realNow = (): number => performance.now()

/** Unix time in milliseconds, as a server sees it, even if `Date` is faked. */
export const unixNow: () => number = dateIsFake ? () => Math.floor(performance.timeOrigin + realNow()) : Date.now

/** The milliseconds that the event loop has spent idle. Always 0 on Bun. */
export const idleTime = (): number => performance.nodeTiming?.idleTime ?? 0
