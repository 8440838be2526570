/** A `Wire` over Node's TCP, TLS and unix sockets. */
import { Buffer } from "node:buffer"
import * as Net from "node:net"
import * as Tls from "node:tls"
import { type Fault, fault } from "../protocol/reply.js"
import { type Address, isPath, targetOf } from "./address.js"
import { socketLookup } from "./dnsLookup.js"
import { TlsWriteQueue } from "./tlsWriteQueue.js"
import { type Dial, HUNG_UP, type Wire, type WireEvents } from "./wire.js"

/** Each read is parsed before the next starts, so all sockets share one buffer and bypass Node's streams. */
let readBuffer: Buffer | undefined

/** The TLS error codes that mean a misconfiguration. After the handshake, only our certificate can be rejected. */
const MISCONFIGURED = {
  // Deno sets no `authorizationError`, and reports a rejected certificate by its code alone.
  opening: /CERT|^UNABLE_TO_VERIFY|^ERR_SSL_.*(UNKNOWN_CA|VERSION|HANDSHAKE)/,
  open: /^ERR_SSL_.*(CERT|UNKNOWN_CA)/
}

/** Converts a socket or DNS error to a `Fault`. */
export const socketFault = (error: unknown, cause: Fault["cause"] = "connection"): Fault => {
  // With several addresses for a name, Node reports an AggregateError with no message.
  if (error instanceof AggregateError) return socketFault(error.errors[0], cause)
  if (!(error instanceof Error)) return fault(cause, String(error))
  const { code = "", reason } = error as NodeJS.ErrnoException & { reason?: string }
  return code.startsWith("ERR_SSL_")
    ? fault(cause, `TLS failed: ${reason ?? code}`)
    : fault(cause, error.message.includes(code) ? error.message : `${error.message} (${code})`)
}

const connect = (
  address: Address,
  tls: Tls.ConnectionOptions | undefined,
  events: WireEvents,
  autoSelectFamily: boolean,
  lookup: Net.LookupFunction
): Net.Socket => {
  const buffer = readBuffer ??= Buffer.allocUnsafeSlow(256 * 1024)
  const callback = (length: number): boolean => {
    events.onData(buffer, length)
    return true
  }
  const options = { ...targetOf(address), autoSelectFamily, lookup, onread: { buffer, callback } }
  if (tls === undefined) return Net.connect(options, () => events.onOpen())
  // Node sends no SNI name by default, and an IP address is not a valid one.
  const servername = address.foundUnder ?? address.host
  const name = isPath(address) ? { host: "localhost" } : Net.isIP(servername) ? {} : { servername }
  return Tls.connect({ ...tls, ...options, ...name, ...tls.servername && { servername: tls.servername } }, () => {
    events.onOpen()
  })
}

/** A wire that failed before it could connect, as when Node rejects a TLS option. */
const failedWire = (reason: Fault, events: WireEvents): Wire => ({
  buffered: 0,
  released: Promise.resolve().then(() => events.abort(reason)),
  write() {},
  destroy() {}
})

/** Node abandons a name's first address after 250 ms, even if the delay was this process being blocked or frozen. */
const firstAddressTimedOut = (error: unknown): boolean =>
  error instanceof AggregateError && error.errors[0]?.code === "ETIMEDOUT"

/** Dials with `node:net` or `node:tls`. Resolves a host name again for each connection. */
export const nodeWire = (address: Address, tls: Tls.ConnectionOptions | undefined): Dial => (events) => {
  let socket: Net.Socket
  let release: () => void
  const released = new Promise<void>((resolve) => release = resolve)
  let stage: keyof typeof MISCONFIGURED = "opening"
  const causeOf = ({ code = "" }: NodeJS.ErrnoException): Fault["cause"] => {
    const untrusted = socket instanceof Tls.TLSSocket && tls?.rejectUnauthorized !== false && socket.authorizationError
    return untrusted || MISCONFIGURED[stage].test(code) ? "unusable" : "connection"
  }
  const hangUp = (): void => events.abort(fault("connection", HUNG_UP))
  const lookup = tls?.lookup ?? socketLookup(() => socket?.destroyed)
  const dial = (everyAddress: boolean): void => {
    const own = socket = connect(address, tls, events, everyAddress, lookup)
    if (tls === undefined) socket.on("drain", () => events.onDrain())
    socket.setNoDelay(true).setKeepAlive(true, 30_000).unref()
      // Node creates a new handle for each further address of a name, which would keep the process alive.
      .on("connect", () => own.unref())
      .on("secureConnect", () => stage = "open")
      .on(
        "error",
        (error) => firstAddressTimedOut(error) ? dial(false) : events.abort(socketFault(error, causeOf(error)))
      )
      .on("end", hangUp)
      .on("close", () => own === socket && (hangUp(), release()))
  }
  try {
    dial(true)
  } catch (error) {
    return failedWire(socketFault(error, "unusable"), events)
  }
  const writeQueue = tls && new TlsWriteQueue(
    (bytes, then) => socket.write(bytes, (error) => error ?? then()),
    () => events.onDrain()
  )
  return {
    get buffered() {
      return writeQueue?.buffered ?? socket.writableLength
    },
    released,
    write: (bytes) => (writeQueue ?? socket).write(bytes),
    destroy: () => socket.destroy()
  }
}
