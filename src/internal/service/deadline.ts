/** The `deadline` option. One heap and one timer serve all the calls of a layer. */
import type { Command } from "../../Command.js"
import { type Extras, STARTED_AT } from "../command/extras.js"
import type { Caller, Outcome, Progress } from "../command/result.js"
import { clearTimer, realNow, setImmediate, setTimeout } from "../engine/clock.js"
import type { Destination } from "../engine/cluster/backend.js"
import { type Fault, fault } from "../engine/protocol/reply.js"
import type { WriteTime } from "../engine/protocol/request.js"
import { Heap, type HeapEntry } from "./heap.js"
import type { Dispatch } from "./types.js"

/** A call that is written at the end of its own turn then has at least this share of its deadline for the reply. */
const GRACE = 0.1

/** A call that is under way. */
class Timed implements Caller, HeapEntry {
  heapIndex = 0
  private progress: Progress | undefined = undefined
  private done = false

  constructor(
    private readonly deadlines: Deadlines,
    private readonly caller: Caller,
    public until: number,
    private readonly grace: number
  ) {}

  onRoute(destinations: ReadonlyArray<Destination>, progress: Progress): void {
    this.progress = progress
    this.deadlines.add(this)
    this.caller.onRoute?.(destinations, progress)
  }

  finish(outcome: Outcome): void {
    if (this.done) return
    this.done = true
    if (this.progress !== undefined) this.deadlines.remove(this)
    this.caller.finish(outcome)
  }

  /** A write may come before the timer does. At any other time a reply may lie unread, so only the timer ends the call. */
  abandoned(write?: WriteTime): boolean {
    if (write !== undefined && !this.done) this.beforeWrite(write, realNow())
    return this.done || this.caller.abandoned(write)
  }

  expire(): void {
    this.finish(this.progress!.cutShort(this.deadlines.fault))
  }

  /** It is the client that holds a write back until the turn ends, so another callback's slowness must not cancel it. */
  private beforeWrite(write: WriteTime, now: number): void {
    if (write === "turnEnd" && this.until < now + this.grace) {
      this.deadlines.remove(this)
      this.until = now + this.grace
      this.deadlines.add(this)
    }
    if (now >= this.until) this.expire()
  }
}

/** The calls of one layer, by when they expire. */
export class Deadlines {
  readonly fault: Fault
  /** No list: a later step of a call, such as the write of a `modify`, expires before all the calls that began since. */
  private readonly calls = new Heap<Timed>()
  private timer: NodeJS.Timeout | undefined
  private timerAt = Infinity

  constructor(readonly millis: number) {
    this.fault = fault("timeout", `the deadline of ${millis} ms has passed`)
  }

  /** Wraps a dispatch so that each command ends by its deadline. */
  bound(dispatch: Dispatch): Dispatch {
    return (command: Command & Extras, caller, fiber) => {
      const now = realNow()
      const until = (command?.[STARTED_AT] ?? now) + this.millis
      // A step that begins late gets no more than was left, and so none once the deadline has passed.
      dispatch(command, new Timed(this, caller, until, Math.min(GRACE * this.millis, until - now)), fiber)
    }
  }

  add(call: Timed): void {
    this.calls.add(call)
    if (call.until < this.timerAt) this.arm(call.until)
  }

  remove(call: Timed): void {
    this.calls.remove(call)
  }

  stop(): void {
    clearTimer(this.timer)
    this.timerAt = Infinity
  }

  private arm(at: number): void {
    clearTimer(this.timer)
    this.timerAt = at
    this.timer = setTimeout(this.onTimer, Math.max(1, Math.ceil(at - realNow()))).unref()
  }

  /** The time is taken before the sockets are read, and judged after. So no block or freeze hides a reply that has come. */
  private readonly onTimer = (): void => {
    const now = realNow()
    setImmediate(() => this.expire(now))
  }

  private expire(now: number): void {
    this.stop()
    while (this.calls.first !== undefined && this.calls.first.until <= now) this.calls.first.expire()
    if (this.calls.first === undefined) return
    // For a call that has become overdue since, a new timer would cost a busy process one turn more.
    if (this.calls.first.until <= realNow()) this.onTimer()
    else this.arm(this.calls.first.until)
  }
}
