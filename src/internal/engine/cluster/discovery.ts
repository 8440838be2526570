/** Keeps the list of servers up to date by polling a source: DNS, a configuration endpoint, or the app's own effect. */
import { clearTimer, setTimeout } from "../clock.js"
import { CLOSED, type Fault, fault } from "../protocol/reply.js"
import { serverId } from "./cluster.js"
import type { Member } from "./placement.js"

/** The longest interval between polls while there is no list, or the list needs a recheck, in milliseconds. */
const RECHECK_INTERVAL = 1000

/** Where the list of servers comes from. */
export interface DiscoverySource<M extends Member> {
  /** Whether the last answer should be checked again soon. */
  readonly needsRecheck?: boolean
  /** Returns the current list. Never rejects, and takes a bounded time. */
  poll(): Promise<ReadonlyArray<M> | Fault>
  /** Ends the poll in flight at once. */
  cancel(): void
}

/** Callbacks for the results of polls. */
export interface DiscoveryListener<M extends Member> {
  /** The servers or their weights have changed. */
  onChange(members: ReadonlyArray<M>): void
  /** Called for every list, changed or not, after `onChange`. */
  onList(members: ReadonlyArray<M>): void
  /** Called for the first of consecutive failed polls. */
  onFailure(reason: string): void
}

/** Identifies a set of servers and their weights, whatever their order. */
const signature = (members: ReadonlyArray<Member>): string =>
  members.map((member) => `${serverId(member)} ${member.weight}`).sort().join()

/** The polling loop. A poll that fails, or lists no servers, leaves the list unchanged. */
export class Discovery<M extends Member> {
  /** The fault of requests while there is no list. */
  failure: Fault = fault("connection", "discovery has not answered yet")
  /** Resolves when the first poll has succeeded or failed. */
  readonly started: Promise<void>
  private polling: Promise<void>
  private last: string | undefined
  private failing = false
  private timer: NodeJS.Timeout | undefined
  private closed = false

  constructor(
    private readonly interval: number,
    private readonly source: DiscoverySource<M>,
    private readonly listener: DiscoveryListener<M>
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
    const answer = await this.source.poll()
    if (this.closed) return
    if ("kind" in answer) this.fail(answer)
    else this.take(answer)
    const pause = this.last === undefined || this.source.needsRecheck
      ? Math.min(this.interval, RECHECK_INTERVAL)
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
