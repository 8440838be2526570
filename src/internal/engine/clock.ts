/**
 * Real time, and the only way to it. An app's tests may replace the global timers with fakes, while sockets and servers
 * go on. So these are Node's own, taken as the library loads.
 */
import { performance } from "node:perf_hooks"
import * as Timers from "node:timers"
import * as TimerPromises from "node:timers/promises"

/** Node's `setTimeout`. */
export const setTimeout: typeof Timers.setTimeout = Timers.setTimeout

/** Node's `setInterval`. */
export const setInterval: typeof Timers.setInterval = Timers.setInterval

/** Sinon and `node:test` fake the module too. No command would be written, but they leave `scheduler.yield` alone. */
const immediateIsFake = "clock" in Timers.setImmediate || Timers.setImmediate.name !== "setImmediate"

/** Node's `setImmediate`. */
export const setImmediate: (callback: () => void) => void = immediateIsFake
  ? (callback) => void TimerPromises.scheduler.yield().then(callback)
  : Timers.setImmediate

/** Ends a timeout or an interval. */
export const clearTimer: (timer: NodeJS.Timeout | undefined) => void = Timers.clearTimeout

/** Jest can fake `Date` before anything loads, and no module has the original. A fake carries its clock. */
const dateIsFake = "clock" in Date

/** Milliseconds on a clock that never jumps. It goes on while the process is blocked or frozen. */
export const realNow = (): number => performance.now()

/** Unix time in milliseconds, as the server has it. */
export const unixNow: () => number = dateIsFake ? () => Math.floor(performance.timeOrigin + realNow()) : Date.now

/** The milliseconds that the event loop has spent with nothing to do but wait. Bun does not count them. */
export const idleTime = (): number => performance.nodeTiming?.idleTime ?? 0
