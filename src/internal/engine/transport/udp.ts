/**
 * The UDP transport, with a send window for flow control. Each request is one datagram with one key, so its reply is
 * one numbered message, and packet loss can only cause a timeout. Nothing is retransmitted.
 */
import type { Buffer } from "node:buffer"
import { realNow, setImmediate } from "../clock.js"
import { FRAME, idOf, Reassembler, toDatagram } from "../protocol/datagram.js"
import { MAX_DATAGRAM, MAX_LINE } from "../protocol/limits.js"
import { Queue } from "../protocol/queue.js"
import { CLOSED, type Fault, fault, OK } from "../protocol/reply.js"
import { ping, type Request } from "../protocol/request.js"
import type { Protocol } from "../protocol/session.js"
import type { Address } from "./address.js"
import { type AddHints, type Channel, MAX_BUFFERED, MAX_QUIET_BURST, type OnEnd, releaseAbandoned } from "./channel.js"
import { UdpSocket } from "./udpSocket.js"
import { type OnActivity, timedOut, Watchdog } from "./watchdog.js"

/**
 * The most requests in flight. All clients share the server's receive buffer, which by Linux's default holds about 90
 * full datagrams or 250 small ones.
 */
const WINDOW = 16

/** Quiet requests get no reply to advance the window, so a ping follows this many, well before the window is full. */
const MAX_QUIET_RUN = WINDOW / 2

/** The receive-buffer space of one full datagram, doubled for safety. */
const DATAGRAM_COST = 2 * 2304

/** The number of ids that a frame can carry. A socket uses each once, so a late datagram cannot match a new request. */
const IDS = 0x10000

/** A new channel's first id. It follows the last one used, in case the channel gets the port of one that timed out. */
let freshId = Math.floor(Math.random() * IDS)

/** The most bytes that the frame and a command's syntax add to the key and the value. */
const OVERHEAD = 100

/** The memory of a queued request: its bytes, plus an allowance for its objects. */
const footprint = ({ key, size }: Request): number => key.length + size + 400

/** What a `UdpChannel` needs. */
export interface UdpSettings {
  readonly address: Address
  readonly protocol: Protocol
  readonly maxValue: number
  readonly timeout: number
  readonly addHints: AddHints
  readonly onActivity?: OnActivity | undefined
}

interface InFlightRequest {
  readonly request: Request
  reassembler: Reassembler | undefined
}

/** A `Channel` over UDP. */
class UdpChannel implements Channel {
  opened = false
  answered = false
  readonly released: Promise<void>
  private release!: (done: Promise<void>) => void
  private readonly watchdog: Watchdog
  private readonly queue = new Queue<Request>()
  /** By id, and therefore oldest first. */
  private readonly inFlight = new Map<number, InFlightRequest>()
  /** By first id: the newest socket, and older ones that may still receive replies. */
  private readonly sockets = new Map<number, UdpSocket>()
  private retired: Promise<unknown> = Promise.resolve()
  private socket: UdpSocket | undefined
  private nextId = freshId
  private firstUnusableId = 0
  /** The server has read, or the network has lost, every request before this id. */
  private windowStart = freshId
  private quietRun = 0
  /** The total `footprint` of the quiet requests that have succeeded early, and still wait for the window. */
  private backlog = 0
  /** The bytes added to the backlog since `acceptQueued` last ran. */
  private burst = 0
  /** How many datagrams our receive buffer holds. */
  private capacity = 0
  /** A decaying maximum of the datagrams per reply. It starts high, to be safe. */
  private datagramsPerReply = 64
  private lastHeardAt = 0
  private lastWrite = realNow()
  private closeBy = Infinity
  private ended: Fault | undefined

  constructor(private readonly settings: UdpSettings, private readonly onEnd: OnEnd) {
    this.released = new Promise((resolve) => this.release = resolve)
    this.watchdog = new Watchdog(
      settings.timeout,
      () => this.checkTimeouts(),
      () => this.cleanUp(),
      settings.onActivity
    )
    this.openSocket()
  }

  get hasOutstanding(): boolean {
    return this.queue.length > 0 || this.inFlight.size > 0
  }

  get wroteAt(): number {
    return this.queue.length > 0 ? Infinity : this.lastWrite
  }

  submit(request: Request): void {
    if (this.ended !== undefined) return request.settle(this.ended)
    this.watchdog.start()
    if (!this.hasOutstanding) this.lastHeardAt = this.watchdog.now()
    this.queue.push(request)
    this.pump()
    if (!this.opened || !request.quiet || request.settled || this.burst >= MAX_QUIET_BURST) return
    this.burst += request.key.length + request.size
    if (this.burst < MAX_QUIET_BURST) this.acceptQuiet(request)
    else setImmediate(this.acceptQueued)
  }

  close(): void {
    this.closeBy = Math.min(this.closeBy, this.watchdog.now() + this.settings.timeout)
    this.pump()
  }

  abort(reason: Fault): void {
    if (this.ended !== undefined) return
    const fault = this.ended = this.answered || reason === CLOSED ? reason : this.settings.addHints(reason, false)
    this.watchdog.stop()
    for (const firstId of this.sockets.keys()) this.retire(firstId)
    this.release(this.retired.then(() => {}))
    this.onEnd(fault)
    for (const { request } of this.inFlight.values()) request.settle(fault)
    this.inFlight.clear()
    while (this.queue.length > 0) this.queue.shift()!.settle(fault)
  }

  private openSocket(): void {
    const firstId = this.nextId
    this.firstUnusableId = firstId + IDS
    const socket: UdpSocket = new UdpSocket(this.settings.address, {
      onOpen: (receiveBuffer) => {
        this.opened = true
        this.socket = socket
        this.capacity = receiveBuffer / DATAGRAM_COST
        this.pump()
        this.acceptQueued()
      },
      onDatagram: (datagram) => this.onDatagram(firstId, datagram),
      onError: (fault) => {
        // The system reports that nothing listens on that port, so treat it like a failed TCP connect.
        this.opened = false
        this.abort(fault)
      }
    })
    this.socket = undefined
    this.sockets.set(firstId, socket)
  }

  private retire(firstId: number): void {
    const socket = this.sockets.get(firstId)!
    this.sockets.delete(firstId)
    socket.close()
    this.retired = this.retired.then(() => socket.released)
  }

  private readonly acceptQueued = (): void => {
    this.burst = 0
    for (const request of this.queue.toArray()) this.acceptQuiet(request)
  }

  private acceptQuiet(request: Request): void {
    if (!request.quiet || request.settled || this.backlog >= MAX_BUFFERED || request.abandoned("other")) return
    this.backlog += footprint(request)
    request.settleEarly()
  }

  private pump(): void {
    if (this.ended !== undefined) return
    const window = Math.max(1, Math.min(WINDOW, this.capacity / this.datagramsPerReply))
    // Quiet requests need no room in our receive buffer. With nothing in flight, no reply would advance the window.
    const hasRoom = (quiet: boolean): boolean =>
      this.inFlight.size === 0 || this.nextId - this.windowStart < (quiet ? WINDOW : window)
    while (this.socket !== undefined && this.queue.length > 0 && hasRoom(this.queue.peek()!.quiet)) {
      const request = this.quietRun >= MAX_QUIET_RUN ? ping() : this.queue.shift()!
      if (request.shouldSend()) this.send(this.socket, request)
    }
    if (this.closeBy !== Infinity && !this.hasOutstanding) this.abort(CLOSED)
  }

  private send(socket: UdpSocket, request: Request): void {
    if (request.settled) {
      this.backlog -= footprint(request)
      // The caller was told that this request will be sent, so a close waits as long as the backlog makes progress.
      if (this.closeBy !== Infinity) this.closeBy = this.watchdog.now() + this.settings.timeout
    }
    const id = this.nextId++
    freshId = this.nextId % IDS
    request.id = id >>> 0
    request.writtenAt = this.watchdog.now()
    request.markSent()
    this.lastWrite = realNow()
    const datagram = toDatagram(this.settings.protocol, request)
    if (datagram.length > FRAME) socket.send(datagram)
    if (this.nextId === this.firstUnusableId) this.openSocket()
    this.quietRun = request.quiet ? this.quietRun + 1 : 0
    if (request.quiet) request.settle(OK)
    else this.inFlight.set(id, { request, reassembler: undefined })
  }

  private onDatagram(firstId: number, datagram: Buffer): void {
    if (datagram.length < FRAME) return
    const id = firstId + (idOf(datagram) - firstId & IDS - 1)
    const entry = this.inFlight.get(id)
    if (entry === undefined) return
    const { maxValue, protocol } = this.settings
    const { request } = entry
    const reassembler = entry.reassembler ??= new Reassembler(maxValue + MAX_LINE)
    const message = reassembler.add(datagram)
    if (message === "incomplete") return
    if (message === "tooLarge") {
      request.settle(fault("protocol", `a reply is over the limit of ${maxValue} bytes`))
    } else {
      const session = protocol.session(maxValue)
      session.pending.push(request)
      session.receive(message)
    }
    // A message that does not answer the request is a stray, and the real reply may still arrive.
    if (!request.settled) return
    this.inFlight.delete(id)
    this.answered = true
    this.lastHeardAt = this.watchdog.now()
    this.windowStart = Math.max(this.windowStart, id + 1)
    this.datagramsPerReply = Math.max(reassembler.count, this.datagramsPerReply * 0.9)
    this.pump()
  }

  private cleanUp(): void {
    releaseAbandoned(this.queue, Array.from(this.inFlight.values(), ({ request }) => request))
  }

  private checkTimeouts(): number {
    const { timeout } = this.settings
    const now = this.watchdog.now()
    if (this.hasOutstanding && (now - this.lastHeardAt >= timeout || now >= this.closeBy)) this.abort(timedOut(timeout))
    for (const [id, { request }] of this.inFlight) {
      if (now - request.writtenAt < timeout) break
      this.inFlight.delete(id)
      request.settle(timedOut(timeout))
    }
    // The window holds only two pings. If both are lost, send another, so that the backlog does not time out.
    const isStalled = this.backlog > 0 && now - this.lastHeardAt >= this.watchdog.tick
    if (isStalled && this.ended === undefined && this.socket !== undefined) this.send(this.socket, ping())
    this.pump()
    const [oldestId = this.nextId] = this.inFlight.keys()
    for (const firstId of this.sockets.keys()) if (firstId + IDS <= oldestId) this.retire(firstId)
    if (!this.hasOutstanding) return Infinity
    const oldestAt = this.inFlight.get(oldestId)?.request.writtenAt ?? now
    return Math.min(this.lastHeardAt + timeout, oldestAt + timeout, this.closeBy) - now
  }
}

/** The UDP transport. Only the UDP layer imports it, so bundles of the other layers omit this code. */
export const datagrams = {
  open: (settings: UdpSettings, onEnd: OnEnd): Channel => new UdpChannel(settings, onEnd),
  /** The encoded size of a request that does not fit a datagram, or `undefined` if it fits. */
  oversize(protocol: Protocol, request: Request): number | undefined {
    if (request.key.length + request.size + OVERHEAD <= MAX_DATAGRAM) return undefined
    const size = toDatagram(protocol, request).length
    return size > MAX_DATAGRAM ? size : undefined
  }
}
