/** Implements the `deadline` option, which limits a whole call. One heap and one timer serve all calls of a layer. */
import type { Command } from "../../Command.js"
import { type Extras, STARTED_AT } from "../command/extras.js"
import type { CommandCaller, Outcome, RunningCommand } from "../command/result.js"
import { clearTimer, realNow, setImmediate, setTimeout } from "../engine/clock.js"
import type { Destination } from "../engine/cluster/backend.js"
import { type Fault, fault } from "../engine/protocol/reply.js"
import type { WriteTime } from "../engine/protocol/request.js"
import { Heap, type HeapEntry } from "./heap.js"
import type { Dispatch } from "./types.js"

/** A call that is written at the end of its event-loop iteration keeps this share of its deadline for the reply. */
const REPLY_GRACE = 0.1

/** Wraps the caller of one command, and finishes it with a timeout when the deadline passes. */
class DeadlineCaller implements CommandCaller, HeapEntry {
  heapIndex = 0
  private running: RunningCommand | undefined = undefined
  private done = false

  constructor(
    private readonly deadlines: Deadlines,
    private readonly caller: CommandCaller,
    public deadlineAt: number,
    private readonly grace: number
  ) {}

  onRoute(destinations: ReadonlyArray<Destination>, running: RunningCommand): void {
    this.running = running
    this.deadlines.add(this)
    this.caller.onRoute?.(destinations, running)
  }

  finish(outcome: Outcome): void {
    if (this.done) return
    this.done = true
    if (this.running !== undefined) this.deadlines.remove(this)
    this.caller.finish(outcome)
  }

  /**
   * Checks the deadline before a write, which may precede the timer. At other times a reply may be waiting unread, so
   * only the timer may expire the call.
   */
  abandoned(write?: WriteTime): boolean {
    if (write !== undefined && !this.done) this.beforeWrite(write, realNow())
    return this.done || this.caller.abandoned(write)
  }

  expire(): void {
    this.finish(this.running!.outcomeOnDeadline(this.deadlines.fault))
  }

  /** The client itself delays writes to the end of the event-loop iteration, so a slow callback must not cancel one. */
  private beforeWrite(write: WriteTime, now: number): void {
    if (write === "iterationEnd" && this.deadlineAt < now + this.grace) {
      this.deadlines.remove(this)
      this.deadlineAt = now + this.grace
      this.deadlines.add(this)
    }
    if (now >= this.deadlineAt) this.expire()
  }
}

/** The running calls of one layer, ordered by deadline. */
export class Deadlines {
  readonly fault: Fault
  /** Not a FIFO: a call's later command, such as the write of a `modify`, expires before calls that began since. */
  private readonly calls = new Heap<DeadlineCaller>()
  private timer: NodeJS.Timeout | undefined
  private timerAt = Infinity

  constructor(readonly millis: number) {
    this.fault = fault("timeout", `the deadline of ${millis} ms has passed`)
  }

  /** Wraps a dispatch so that each command ends by its deadline. */
  wrap(dispatch: Dispatch): Dispatch {
    return (command: Command & Extras, caller, fiber) => {
      const now = realNow()
      const deadlineAt = (command?.[STARTED_AT] ?? now) + this.millis
      // The grace never exceeds the time that is left, so a command that starts after the deadline gets none.
      dispatch(
        command,
        new DeadlineCaller(this, caller, deadlineAt, Math.min(REPLY_GRACE * this.millis, deadlineAt - now)),
        fiber
      )
    }
  }

  add(call: DeadlineCaller): void {
    this.calls.add(call)
    if (call.deadlineAt < this.timerAt) this.arm(call.deadlineAt)
  }

  remove(call: DeadlineCaller): void {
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

  /** Reads the clock before the sockets are polled, and expires calls after, so a stall never hides a reply. */
  private readonly onTimer = (): void => {
    const now = realNow()
    setImmediate(() => this.expire(now))
  }

  private expire(now: number): void {
    this.stop()
    while (this.calls.first !== undefined && this.calls.first.deadlineAt <= now) this.calls.first.expire()
    if (this.calls.first === undefined) return
    // If another call has become overdue meanwhile, a new timer would cost a busy process one more iteration.
    if (this.calls.first.deadlineAt <= realNow()) this.onTimer()
    else this.arm(this.calls.first.deadlineAt)
  }
}
