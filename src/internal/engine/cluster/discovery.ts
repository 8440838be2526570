import { clearTimer, setTimeout } from "../clock.js"
import { CLOSED, type Fault, fault } from "../protocol/reply.js"
import { identity } from "./cluster.js"
import type { Member } from "./placement.js"

/** Without a list, or with one in doubt, polls come at least this often, in milliseconds. */
const EAGER_INTERVAL = 1000

/** Where the list of servers comes from. */
export interface Source<M extends Member> {
  /** Whether its last answer was one to check again soon. */
  readonly unsure?: boolean
  /** Never rejects, and takes a bounded time. */
  ask(): Promise<ReadonlyArray<M> | Fault>
  /** Makes the `ask` under way end now. */
  cancel(): void
}

/** Told what the polls bring. */
export interface Listener<M extends Member> {
  /** The servers or their weights have changed. */
  onChange(members: ReadonlyArray<M>): void
  /** Every list, changed or not. It follows `onChange`. */
  onList(members: ReadonlyArray<M>): void
  /** A poll has failed, and the one before it had not. */
  onFailure(reason: string): void
}

/** The same for the same servers in another order. */
const signature = (members: ReadonlyArray<Member>): string =>
  members.map((member) => `${identity(member)} ${member.weight}`).sort().join()

/** Polls for the list of servers. A poll that fails, or lists none, changes nothing. */
export class Discovery<M extends Member> {
  /** Why there is no list, for as long as there is none. */
  failure: Fault = fault("connection", "discovery has not answered yet")
  /** Resolves when the first poll has ended, well or badly. */
  readonly started: Promise<void>
  private polling: Promise<void>
  private last: string | undefined
  private failing = false
  private timer: NodeJS.Timeout | undefined
  private closed = false

  constructor(
    private readonly interval: number,
    private readonly source: Source<M>,
    private readonly listener: Listener<M>
  ) {
    this.started = this.polling = this.poll()
  }

  close(): Promise<void> {
    this.closed = true
    this.failure = CLOSED
    clearTimer(this.timer)
    this.source.cancel()
    return this.polling
  }

  private async poll(): Promise<void> {
    const answer = await this.source.ask()
    if (this.closed) return
    if ("kind" in answer) this.fail(answer)
    else this.take(answer)
    const pause = this.last === undefined || this.source.unsure
      ? Math.min(this.interval, EAGER_INTERVAL)
      : this.interval
    this.timer = setTimeout(() => this.polling = this.poll(), pause).unref()
  }

  private fail({ cause, reason }: Fault): void {
    this.failure = fault(cause, `discovery failed: ${reason}`)
    if (!this.failing) this.listener.onFailure(reason)
    this.failing = true
  }

  private take(members: ReadonlyArray<M>): void {
    this.failing = false
    const next = signature(members)
    if (next !== this.last) this.listener.onChange(members)
    this.last = next
    this.listener.onList(members)
  }
}
