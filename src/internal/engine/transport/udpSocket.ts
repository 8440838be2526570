/** Wraps `node:dgram`: resolves the host, connects, and closes without losing unsent datagrams. */
import type { Buffer } from "node:buffer"
import * as Dgram from "node:dgram"
import type { Fault } from "../protocol/reply.js"
import { type Address, targetOf } from "./address.js"
import { type DnsCaller, dnsLookup } from "./dnsLookup.js"
import { socketFault } from "./nodeWire.js"

/** Room for the replies in flight. The system may grant less. */
const RECEIVE_BUFFER = 4 * 1024 * 1024

/** A `UdpSocket`'s callbacks. */
export interface UdpEvents {
  onOpen(receiveBuffer: number): void
  onDatagram(datagram: Buffer): void
  onError(fault: Fault): void
}

/** A UDP socket that is connected to one server, so that the system drops datagrams from any other sender. */
export class UdpSocket {
  readonly released: Promise<void>
  private release!: () => void
  private socket: Dgram.Socket | undefined
  private sending = 0
  private closed = false

  constructor(address: Address, private readonly events: UdpEvents) {
    this.released = new Promise((resolve) => this.release = resolve)
    const { host, port } = targetOf(address)
    const onAnswer: DnsCaller["onAnswer"] = (error, found) => {
      if (this.closed) return
      if (error !== null) return this.fail(error)
      // UDP cannot try each address in turn as TCP does, and memcached more often listens on IPv4.
      const { address, family } = found.find(({ family }) => family === 4) ?? found[0]!
      const socket = this.socket = Dgram.createSocket(family === 6 ? "udp6" : "udp4").unref()
      socket.on("error", this.fail).on("message", (datagram) => events.onDatagram(datagram)).on("close", this.release)
      socket.on("connect", () => events.onOpen(this.growBuffer(socket))).connect(port, address)
    }
    dnsLookup(host, { onAnswer, gaveUp: () => this.closed })
  }

  send(datagram: Buffer): void {
    this.sending++
    this.socket!.send(datagram, this.onSent)
  }

  /** Closes once the system has accepted every datagram sent. */
  close(): void {
    if (this.closed) return
    this.closed = true
    if (this.socket === undefined) this.release()
    else if (this.sending === 0) this.socket.close()
  }

  private growBuffer(socket: Dgram.Socket): number {
    try {
      socket.setRecvBufferSize(RECEIVE_BUFFER)
    } catch {
      // Linux caps the size. Other systems reject it, and keep their default.
    }
    return socket.getRecvBufferSize()
  }

  private readonly onSent = (error: Error | null): void => {
    this.sending--
    if (this.closed && this.sending === 0) this.socket!.close()
    else if (error !== null) this.fail(error)
  }

  private readonly fail = (error: Error): void => {
    if (!this.closed) this.events.onError(socketFault(error))
  }
}
