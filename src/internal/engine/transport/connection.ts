/**
 * A pipelined TCP, TLS or unix-socket connection that many callers share.
 *
 * The requests of one event-loop iteration are written together at its end, so a web server's separate callbacks share
 * a write. Requests are encoded only then, so one that was abandoned earlier is never sent. Any fault closes the
 * connection, so that a late or stray reply cannot reach the wrong caller.
 */
import type { Buffer } from "node:buffer"
import { realNow, setImmediate } from "../clock.js"
import { Output, SEND_THRESHOLD } from "../protocol/output.js"
import { Queue } from "../protocol/queue.js"
import { CLOSED, type Fault, fault, OK, type Reply } from "../protocol/reply.js"
import { ping, PING_KEY, receiver, type Request, type WriteTime } from "../protocol/request.js"
import type { Session } from "../protocol/session.js"
import { ParkedRequests, runCapabilityProbe } from "./capabilityProbe.js"
import { type AddHints, type Channel, MAX_BUFFERED, MAX_QUIET_BURST, type OnEnd, releaseAbandoned } from "./channel.js"
import { MIN_QUEUE_TO_SHARE, SharedReads } from "./sharedReads.js"
import { MAX_TLS_RECORD } from "./tlsWriteQueue.js"
import { WaitClock } from "./waitClock.js"
import { type OnActivity, timedOut, Watchdog } from "./watchdog.js"
import type { Dial, Wire, WireEvents } from "./wire.js"

/** What a `Connection` needs. */
export interface ConnectionSettings {
  readonly dial: Dial
  readonly session: Session
  readonly timeout: number
  readonly login: Request | undefined
  readonly addHints: AddHints
  readonly onActivity?: OnActivity | undefined
  /** Opens a second connection to the server, whose failure does not count against the server's health. */
  readonly openProbeChannel: () => Channel
}

/** A `Channel` over a byte stream. */
export class Connection implements Channel, WireEvents {
  opened = false
  answered = false
  private readonly session: Session
  private readonly timeout: number
  private readonly wire: Wire
  private readonly watchdog: Watchdog
  private readonly queue = new Queue<Request>()
  private readonly parked = new ParkedRequests()
  private readonly out = new Output()
  private readonly clock: WaitClock
  private readonly dialledAt: number
  /** Whether the socket has opened. `opened` also requires the login. */
  private hadConnected = false
  private lastId = 0
  private lastWrite = realNow()
  /** The bytes of quiet requests submitted since the last flush. */
  private quietBytes = 0
  /** The bytes written since the server was last known to have read them all. */
  private unconfirmedBytes = 0
  private flushScheduled = false
  private backpressured = false
  /** Whether the queue waits for the session to learn what the server supports. */
  private awaitingNoreplyKeyCheck = false
  /** The second connection, while a capability probe runs on it. */
  private probeChannel: Channel | undefined
  private probesReleased: Promise<void> | undefined
  private ended: Fault | undefined
  /** On the watchdog's clock: the server's last sign of life, and the deadline of a graceful close. */
  private lastHeardAt = 0
  private closeBy = Infinity

  constructor(private readonly settings: ConnectionSettings, private readonly onEnd: OnEnd) {
    this.session = settings.session
    this.timeout = settings.timeout
    this.watchdog = new Watchdog(this.timeout, () => this.checkTimeouts(), () => this.cleanUp(), settings.onActivity)
    this.clock = new WaitClock(this.watchdog)
    this.startWaiting()
    this.dialledAt = this.clock.now()
    this.wire = settings.dial(this)
  }

  private get busy(): boolean {
    return !this.opened || this.backpressured || this.queue.length > 0 || this.parked.requests.length > 0
      || this.session.pending.length > 0
  }

  get hasOutstanding(): boolean {
    return this.busy || this.session.hasUnconfirmedQuiet
  }

  get wroteAt(): number {
    return !this.opened || this.queue.length > 0 || this.wire.buffered > 0 ? Infinity : this.lastWrite
  }

  get released(): Promise<void> {
    return this.wire.released.then(() => this.probesReleased)
  }

  submit(request: Request): void {
    if (this.ended !== undefined) return request.settle(this.ended)
    // A quiet request succeeds before it is written, so check now whether it is abandoned.
    if (request.quiet && !request.shouldSend()) return
    if (!this.busy) this.startWaiting()
    this.queue.push(request)
    if (!this.opened || this.backpressured || this.awaitingNoreplyKeyCheck) return
    if (request.quiet && this.session.canWrite(request) === true) this.acceptQuiet(request)
    if (this.flushScheduled) return
    this.flushScheduled = true
    setImmediate(this.onIterationEnd)
  }

  close(): void {
    if (this.ended !== undefined || this.closeBy !== Infinity) return
    if (!this.opened && this.queue.length === 0) return this.abort(CLOSED)
    this.watchdog.start()
    this.closeBy = this.watchdog.now() + this.timeout
    this.closeIfDone()
  }

  abort(reason: Fault): void {
    if (this.ended !== undefined) return
    const fault = this.ended = this.answered || reason === CLOSED
      ? reason
      : this.settings.addHints(reason, this.hadConnected)
    this.watchdog.stop()
    this.wire.destroy()
    this.onEnd(fault)
    for (const requests of [this.session.pending, this.parked.requests, this.queue]) {
      while (requests.length > 0) requests.shift()!.settle(fault)
    }
    this.probeChannel?.abort(CLOSED)
  }

  onOpen(): void {
    this.hadConnected = true
    const { login } = this.settings
    if (login === undefined) return this.ready()
    // Send nothing else until the login is accepted: a server that awaits a login treats any `set` as one.
    this.encode(login.to(receiver((reply) => this.onLogin(reply))), this.dialledAt)
    this.send()
  }

  onData(chunk: Buffer, length: number): void {
    if (this.ended !== undefined) return
    const wasOpen = this.opened
    const fault = this.session.receive(chunk, length)
    if (fault !== undefined) return this.abort(fault)
    if (!wasOpen) return
    this.answered = true
    this.lastHeardAt = this.watchdog.now()
    this.clock.onRead(length)
    if (!this.hasOutstanding) this.unconfirmedBytes = 0
    if (this.awaitingNoreplyKeyCheck) this.writeQueued()
    else this.closeIfDone()
  }

  onDrain(): void {
    this.onBuffered(0)
    if (!this.backpressured) return
    this.backpressured = false
    // With no reply pending, a draining socket is the only sign of life.
    if (this.session.pending.length === 0) this.lastHeardAt = this.watchdog.now()
    this.writeQueued()
  }

  private onLogin(reply: Reply): void {
    if (reply === OK) this.ready()
    else this.abort(fault("auth", "the login failed"))
  }

  private ready(): void {
    this.opened = true
    this.writeQueued(this.dialledAt)
  }

  private acceptQuiet(request: Request): void {
    this.quietBytes += request.key.length + request.size
    if (this.quietBytes < MAX_QUIET_BURST) request.settleEarly()
  }

  private readonly onIterationEnd = (): void => {
    this.flushScheduled = false
    this.resetSilenceIfIdle()
    this.writeQueued(this.clock.now(), "iterationEnd")
  }

  /** Time spent on a slow iteration or a capability probe is not the server's silence, if no reply is pending. */
  private resetSilenceIfIdle(): void {
    if (!this.backpressured && this.session.pending.length === 0) this.lastHeardAt = this.watchdog.now()
  }

  private writeQueued(now = this.clock.now(), write: WriteTime = "other"): void {
    if (this.ended !== undefined) return
    this.quietBytes = 0
    this.awaitingNoreplyKeyCheck = false
    const realTime = realNow()
    const reads = this.queue.length >= MIN_QUEUE_TO_SHARE ? new SharedReads() : undefined
    while (!this.backpressured && this.queue.length > 0) {
      const request = this.queue.peek()!
      // A ping after a process freeze must not make an idle connection look used.
      if (request.key !== PING_KEY) this.lastWrite = realTime
      request.writtenAt = now
      const probe = this.session.capabilityProbeFor(request)
      if (probe !== undefined || this.parked.blocks(request)) {
        this.park(this.queue.shift()!, probe)
        continue
      }
      const writable = this.session.canWrite(request, this.out)
      if (writable === false) {
        this.awaitingNoreplyKeyCheck = true
        break
      }
      this.queue.shift()
      if (writable !== true) request.settle(writable)
      else if (request.shouldSend(write) && !reads?.joins(request)) this.encode(request, now)
      if (this.out.length >= SEND_THRESHOLD) this.send()
    }
    this.send()
    this.closeIfDone()
  }

  /** Sets a request aside until the capability probe has finished. Requests for other keys go ahead. */
  private park(request: Request, probe: Request | undefined): void {
    this.parked.add(request)
    if (probe === undefined || this.probeChannel !== undefined) return
    const probeChannel = this.probeChannel = this.settings.openProbeChannel()
    this.probesReleased = this.probesReleased?.then(() => probeChannel.released) ?? probeChannel.released
    runCapabilityProbe(probeChannel, probe, (fault) => {
      this.probeChannel = undefined
      this.resetSilenceIfIdle()
      const parked = this.parked.take()
      const failed = new Set(
        parked.filter((each) => fault !== undefined && this.session.capabilityProbeFor(each) !== undefined)
      )
      for (const each of [...parked, ...this.queue.remove(() => true)]) if (!failed.has(each)) this.queue.push(each)
      for (const each of failed) each.settle(fault!)
      this.writeQueued()
    })
  }

  private encode(request: Request, now: number): void {
    // Ids only have to be unique among the requests in flight, and short ones take fewer bytes in the meta protocol.
    request.id = this.lastId = (this.lastId + 1) & 0xffffff
    request.writtenAt = now
    request.markSent()
    const { quiet } = request
    this.session.write(request, this.out)
    if (quiet) request.settle(OK)
  }

  private send(): void {
    this.session.finish(this.out)
    if (this.out.length === 0) return
    this.unconfirmedBytes += this.out.length
    this.wire.write(this.out.take())
    this.backpressured = this.wire.buffered >= MAX_BUFFERED
    this.onBuffered(this.wire.buffered)
  }

  private onBuffered(bytes: number): void {
    this.clock.onBuffered(bytes)
    if (bytes === 0 && !this.wire.hasHiddenBuffers) this.out.recycle()
  }

  private closeIfDone(): void {
    if (this.closeBy === Infinity || this.busy) return
    // Closing a socket may discard bytes that the server has not read, so first confirm them with a round trip.
    if (this.session.hasUnconfirmedQuiet) this.submit(ping())
    else this.abort(CLOSED)
  }

  private startWaiting(): void {
    this.watchdog.start()
    this.lastHeardAt = this.watchdog.now()
  }

  /**
   * Aborts if the server has been silent, or the oldest request has waited, for `timeout`. Returns the milliseconds to
   * the next deadline.
   */
  private checkTimeouts(): number {
    // The process may exit once the watchdog stops, so first confirm quiet writes with a round trip.
    if (!this.busy && this.session.hasUnconfirmedQuiet) this.submit(ping())
    if (!this.busy) return Infinity
    this.clock.onBuffered(this.wire.buffered)
    if (this.probeChannel !== undefined) this.resetSilenceIfIdle()
    const now = this.watchdog.now()
    const oldest = this.session.pending.peek()
    const waited = oldest === undefined || oldest.op === "dump" ? 0 : this.clock.now() - oldest.writtenAt
    const left = Math.min(this.timeout - Math.max(now - this.lastHeardAt, waited), this.closeBy - now)
    if (left <= 0) {
      this.abort(timedOut(this.timeout))
      return Infinity
    }
    if (now - this.lastHeardAt >= this.watchdog.tick) this.pingIfTlsStalled()
    return left
  }

  private cleanUp(): void {
    releaseAbandoned(this.parked.requests, [])
    releaseAbandoned(this.queue, this.session.pending.toArray())
    this.closeIfDone()
  }

  /** A silent server may have left a TLS record half read (see `TlsWriteQueue`). Any further bytes make it continue. */
  private pingIfTlsStalled(): void {
    if (!this.wire.hasHiddenBuffers || this.unconfirmedBytes <= MAX_TLS_RECORD || this.wire.buffered > 0) return
    this.encode(ping(), this.clock.now())
    this.send()
  }
}
