/** What to try when a server turns a new connection away without a word of its protocol. */
import { type Fault, fault } from "../engine/protocol/reply.js"
import type { NetworkSettings } from "../input/options/network.js"

const SILENT = /no answer within|closed the connection|ECONNRESET|EPIPE/
const NO_HANDSHAKE = /wrong version number|packet length|before secure TLS/

const OTHER_PROTOCOL = {
  text: "if it speaks only binary, as with -S, use MemcachedBinary",
  binary: "if it speaks only text, as proxies do, use MemcachedAscii"
}

const hintsFor = ({ protocol, remark, tls }: NetworkSettings, { cause, reason }: Fault, reached: boolean) => {
  const mute = SILENT.test(reason)
  if (!reached) {
    return [tls && (mute || NO_HANDSHAKE.test(reason)) && "if it has no TLS, leave the tls option out", remark]
  }
  if (!mute && cause !== "protocol") return []
  return [!tls && "if it wants TLS, set the tls option", OTHER_PROTOCOL[protocol.family]]
}

/** The fault, with the settings that could explain it. */
export const advised = (settings: NetworkSettings, given: Fault, reached: boolean): Fault =>
  fault(given.cause, [given.reason, ...hintsFor(settings, given, reached)].filter(Boolean).join("; "))
