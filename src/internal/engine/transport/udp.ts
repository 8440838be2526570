import type { Buffer } from "node:buffer"
import { realNow, setImmediate } from "../clock.js"
import { Assembly, FRAME, idOf, toDatagram } from "../protocol/datagram.js"
import { MAX_DATAGRAM, MAX_LINE } from "../protocol/limits.js"
import { Queue } from "../protocol/queue.js"
import { CLOSED, type Fault, fault, OK } from "../protocol/reply.js"
import { ping, type Request } from "../protocol/request.js"
import type { Protocol } from "../protocol/session.js"
import type { Address } from "./address.js"
import { type Advise, type Channel, letGo, MAX_BUFFERED, type OnEnd, QUIET_BURST } from "./channel.js"
import { UdpSocket } from "./udpSocket.js"
import { type OnActivity, timedOut, Watchdog } from "./watchdog.js"

/**
 * Requests in flight. All clients share the server's receive buffer, which by Linux's default holds about 90 full
 * datagrams or 250 small ones.
 */
const WINDOW = 16

/** Quiet requests get no reply to move the window, so a ping follows this many, well before it is full. */
const QUIET_RUN = WINDOW / 2

/** What a full datagram takes of a receive buffer, with a margin of two. */
const DATAGRAM_COST = 2 * 2304

/** The ids in a frame. A socket uses each once, so that no late datagram can meet a new request of the same id. */
const IDS = 0x10000

/** Where a new channel's ids start: after the last one used, in case it gets the port of a channel that timed out. */
let freshId = Math.floor(Math.random() * IDS)

/** The most that a frame and a command's own words add to its key and value. */
const OVERHEAD = 100

/** The memory that a queued request takes: its bytes, and an allowance for its objects. */
const footprint = ({ key, size }: Request): number => key.length + size + 400

/** What a `UdpChannel` needs. */
export interface UdpSettings {
  readonly address: Address
  readonly protocol: Protocol
  readonly maxValue: number
  readonly timeout: number
  readonly advise: Advise
  readonly onActivity?: OnActivity | undefined
}

interface Flight {
  readonly request: Request
  assembly: Assembly | undefined
}

/**
 * Requests over UDP, one to a datagram. Each names one key, so its reply is one numbered message, and a loss can
 * only be a timeout. Nothing is sent twice.
 */
class UdpChannel implements Channel {
  opened = false
  answered = false
  readonly released: Promise<void>
  private release!: (done: Promise<void>) => void
  private readonly watchdog: Watchdog
  private readonly queue = new Queue<Request>()
  /** By id, and so oldest first. */
  private readonly flights = new Map<number, Flight>()
  /** The newest socket, and older ones that may still be owed replies, by their first id. */
  private readonly sockets = new Map<number, UdpSocket>()
  private retired: Promise<unknown> = Promise.resolve()
  private socket: UdpSocket | undefined
  private nextId = freshId
  private firstUnusableId = 0
  /** The server has read, or lost, every request before this one. */
  private passedId = freshId
  private quietRun = 0
  /** The footprint of the quiet requests that have succeeded, and still wait for the window. */
  private backlog = 0
  /** The bytes that have joined the backlog since `acceptQueued` last ran. */
  private burst = 0
  /** The datagrams that our receive buffer holds, and that a reply has lately taken. The first guess is careful. */
  private capacity = 0
  private replyLength = 64
  private heardAt = 0
  private lastWrite = realNow()
  private closeBy = Infinity
  private ended: Fault | undefined

  constructor(private readonly settings: UdpSettings, private readonly onEnd: OnEnd) {
    this.released = new Promise((resolve) => this.release = resolve)
    this.watchdog = new Watchdog(settings.timeout, () => this.checkDeadlines(), () => this.tidy(), settings.onActivity)
    this.openSocket()
  }

  get behind(): boolean {
    return this.queue.length > 0 || this.flights.size > 0
  }

  get wroteAt(): number {
    return this.queue.length > 0 ? Infinity : this.lastWrite
  }

  submit(request: Request): void {
    if (this.ended !== undefined) return request.settle(this.ended)
    this.watchdog.start()
    if (!this.behind) this.heardAt = this.watchdog.now()
    this.queue.push(request)
    this.pump()
    if (!this.opened || !request.quiet || request.settled || this.burst >= QUIET_BURST) return
    this.burst += request.key.length + request.size
    if (this.burst < QUIET_BURST) this.acceptQuiet(request)
    else setImmediate(this.acceptQueued)
  }

  close(): void {
    this.closeBy = Math.min(this.closeBy, this.watchdog.now() + this.settings.timeout)
    this.pump()
  }

  abort(reason: Fault): void {
    if (this.ended !== undefined) return
    const fault = this.ended = this.answered || reason === CLOSED ? reason : this.settings.advise(reason, false)
    this.watchdog.stop()
    for (const firstId of this.sockets.keys()) this.retire(firstId)
    this.release(this.retired.then(() => {}))
    this.onEnd(fault)
    for (const { request } of this.flights.values()) request.settle(fault)
    this.flights.clear()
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
        // The system says that nobody listens there, which over TCP is a failure to connect.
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
    request.acceptEarly()
  }

  private pump(): void {
    if (this.ended !== undefined) return
    const window = Math.max(1, Math.min(WINDOW, this.capacity / this.replyLength))
    // Quiet requests take no room in our buffer, and with nothing in flight no reply would ever move the window.
    const hasRoom = (quiet: boolean): boolean =>
      this.flights.size === 0 || this.nextId - this.passedId < (quiet ? WINDOW : window)
    while (this.socket !== undefined && this.queue.length > 0 && hasRoom(this.queue.peek()!.quiet)) {
      const request = this.quietRun >= QUIET_RUN ? ping() : this.queue.shift()!
      if (request.stillWanted()) this.send(this.socket, request)
    }
    if (this.closeBy !== Infinity && !this.behind) this.abort(CLOSED)
  }

  private send(socket: UdpSocket, request: Request): void {
    if (request.settled) {
      this.backlog -= footprint(request)
      // Its caller was told that it goes out, so a close waits for as long as the backlog moves.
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
    else this.flights.set(id, { request, assembly: undefined })
  }

  private onDatagram(firstId: number, datagram: Buffer): void {
    if (datagram.length < FRAME) return
    const id = firstId + (idOf(datagram) - firstId & IDS - 1)
    const flight = this.flights.get(id)
    if (flight === undefined) return
    const { maxValue, protocol } = this.settings
    const { request } = flight
    const assembly = flight.assembly ??= new Assembly(maxValue + MAX_LINE)
    const message = assembly.add(datagram)
    if (message === "incomplete") return
    if (message === "tooLarge") {
      request.settle(fault("protocol", `a reply is over the limit of ${maxValue} bytes`))
    } else {
      const session = protocol.session(maxValue)
      session.pending.push(request)
      session.receive(message)
    }
    // What does not answer the request is someone else's, and the real reply may still come.
    if (!request.settled) return
    this.flights.delete(id)
    this.answered = true
    this.heardAt = this.watchdog.now()
    this.passedId = Math.max(this.passedId, id + 1)
    this.replyLength = Math.max(assembly.count, this.replyLength * 0.9)
    this.pump()
  }

  private tidy(): void {
    letGo(this.queue, Array.from(this.flights.values(), ({ request }) => request))
  }

  private checkDeadlines(): number {
    const { timeout } = this.settings
    const now = this.watchdog.now()
    if (this.behind && (now - this.heardAt >= timeout || now >= this.closeBy)) this.abort(timedOut(timeout))
    for (const [id, { request }] of this.flights) {
      if (now - request.writtenAt < timeout) break
      this.flights.delete(id)
      request.settle(timedOut(timeout))
    }
    // The window holds only two pings. Their loss must not cost the backlog.
    const isStalled = this.backlog > 0 && now - this.heardAt >= this.watchdog.tick
    if (isStalled && this.ended === undefined && this.socket !== undefined) this.send(this.socket, ping())
    this.pump()
    const [oldestId = this.nextId] = this.flights.keys()
    for (const firstId of this.sockets.keys()) if (firstId + IDS <= oldestId) this.retire(firstId)
    if (!this.behind) return Infinity
    const oldestAt = this.flights.get(oldestId)?.request.writtenAt ?? now
    return Math.min(this.heardAt + timeout, oldestAt + timeout, this.closeBy) - now
  }
}

/** What a layer needs for UDP. Only the UDP layer names it, so no other's bundle holds this code. */
export const datagrams = {
  open: (settings: UdpSettings, onEnd: OnEnd): Channel => new UdpChannel(settings, onEnd),
  /** The bytes of a request that does not fit a datagram. */
  oversize(protocol: Protocol, request: Request): number | undefined {
    if (request.key.length + request.size + OVERHEAD <= MAX_DATAGRAM) return undefined
    const size = toDatagram(protocol, request).length
    return size > MAX_DATAGRAM ? size : undefined
  }
}
