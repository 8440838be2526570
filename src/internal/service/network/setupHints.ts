/** Suggests which setting may be wrong (TLS, UDP, the protocol) when a server has never answered a connection. */
import { type Fault, fault } from "../../engine/protocol/reply.js"
import type { NetworkSettings } from "../../input/options/network.js"

const SILENT = /no answer within|closed the connection|ECONNRESET|EPIPE/
const NO_HANDSHAKE = /wrong version number|packet length|before secure TLS/

const NO_UDP = "if it is running, check that it was started with -U and that port, since UDP is off by default"

const hintsFor = (
  { protocol, unreachableHint, socket, tls, udp }: NetworkSettings,
  { cause, reason }: Fault,
  hadConnected: boolean
) => {
  const isSilent = SILENT.test(reason)
  if (udp) return [(isSilent || reason.includes("ECONNREFUSED")) && NO_UDP, unreachableHint]
  if (!hadConnected) {
    return [
      tls && (isSilent || NO_HANDSHAKE.test(reason)) && "if it has no TLS, leave the tls option out",
      unreachableHint
    ]
  }
  if (!isSilent && cause !== "protocol") return []
  const wantsTls = socket === undefined ? "set the tls option" : "give the socket option one that speaks it"
  return [!tls && `if it wants TLS, ${wantsTls}`, protocol.alternative]
}

/** Appends the hints to a fault's reason. @param hadConnected Whether the connection was established. */
export const withSetupHints = (settings: NetworkSettings, given: Fault, hadConnected: boolean): Fault =>
  fault(given.cause, [given.reason, ...hintsFor(settings, given, hadConnected)].filter(Boolean).join("; "))
