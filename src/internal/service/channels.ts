/** Puts a protocol and a transport together, as the settings ask. */
import * as Redacted from "effect/Redacted"
import type * as Runtime from "effect/Runtime"
import { platformWire } from "../effect/socket.js"
import { toByteString } from "../engine/protocol/bytes.js"
import { maxReplyValue } from "../engine/protocol/limits.js"
import { Request } from "../engine/protocol/request.js"
import type { Channel, OnEnd } from "../engine/transport/channel.js"
import { Connection } from "../engine/transport/connection.js"
import { nodeWire } from "../engine/transport/nodeWire.js"
import { UdpChannel } from "../engine/transport/udp.js"
import type { NetworkSettings } from "../input/options/network.js"
import type { Entry } from "../input/options/servers.js"
import { counted } from "./telemetry.js"

/** Opens a channel to a server. */
export const openChannel = (
  settings: NetworkSettings,
  runtime: Runtime.Runtime<never>,
  server: Entry,
  onEnd: OnEnd
): Channel => {
  const { protocol, socket, timeout, tls } = settings
  const { credentials } = server
  const maxValue = maxReplyValue(settings.maxItemSize)
  const channel = settings.udp
    ? new UdpChannel({ address: server, protocol, maxValue, timeout }, onEnd)
    : new Connection({
      dial: socket === undefined ? nodeWire(server, tls) : platformWire(server, socket, runtime),
      session: protocol.session(maxValue),
      timeout,
      login: credentials
        && new Request("login", toByteString(credentials.username)).carrying(Redacted.value(credentials.password))
    }, onEnd)
  return settings.telemetry ? counted(channel) : channel
}
