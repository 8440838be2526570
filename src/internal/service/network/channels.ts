/** Opens channels (connections or UDP sockets) to a server, with the configured protocol and transport. */
import type * as Context from "effect/Context"
import * as Redacted from "effect/Redacted"
import type { Run } from "../../effect/fibers.js"
import { toByteString } from "../../engine/protocol/bytes.js"
import { maxReplyValue } from "../../engine/protocol/limits.js"
import { Request } from "../../engine/protocol/request.js"
import type { AddHints, Channel, OnEnd } from "../../engine/transport/channel.js"
import { Connection } from "../../engine/transport/connection.js"
import { nodeWire } from "../../engine/transport/nodeWire.js"
import { dialAfter } from "../../engine/transport/wire.js"
import type { NetworkSettings } from "../../input/options/network.js"
import type { ServerEntry } from "../../input/options/servers.js"
import { connectionGauge } from "../telemetry/gauges.js"
import type { Login } from "./logins.js"
import { withSetupHints } from "./setupHints.js"
import { socketWire } from "./socketWire.js"

/** Lets callback code run effects and record metrics, in the context of the fiber that built the layer. */
export interface LayerRuntime {
  readonly run: Run
  readonly context: Context.Context<never>
}

/** Returns a function that opens a new channel to one server. */
export const channelFactory = (
  settings: NetworkSettings,
  runtime: LayerRuntime,
  server: ServerEntry,
  login: Login = server
): (onEnd: OnEnd) => Channel => {
  const { protocol, socket, timeout, tls, udp } = settings
  const dial = socket === undefined ? nodeWire(server, tls) : socketWire(server, socket, runtime.run)
  const maxValue = maxReplyValue(settings.maxItemSize)
  // Once a server has answered, the settings are right, and its faults need no hints.
  let hasAnswered = false
  const addHints: AddHints = (fault, hadConnected) =>
    hasAnswered ? fault : withSetupHints(settings, fault, hadConnected)
  const open = (then: OnEnd): Channel => {
    const { credentials, drained } = login
    const onEnd: OnEnd = (fault) => {
      hasAnswered ||= channel.answered
      then(fault)
    }
    const count = settings.telemetry ? connectionGauge(server, runtime.context) : undefined
    const onActivity = count && ((isBusy: boolean) => count(isBusy ? "used" : "idle"))
    const channel: Channel = udp?.open({ address: server, protocol, maxValue, timeout, addHints, onActivity }, onEnd)
      ?? new Connection({
        dial: drained === undefined ? dial : dialAfter(drained, dial),
        session: protocol.session(maxValue),
        timeout,
        addHints,
        onActivity,
        openProbeChannel: () => (hasAnswered ||= channel.answered, open(() => {})),
        login: credentials
          && new Request("login", toByteString(credentials.username)).withValue(Redacted.value(credentials.password))
      }, onEnd)
    if (count !== undefined) void channel.released.then(() => count("closed"))
    return channel
  }
  return open
}
