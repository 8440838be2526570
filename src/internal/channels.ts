/** Puts a protocol and a transport together, as the settings ask. */
import * as Redacted from "effect/Redacted"
import type * as Runtime from "effect/Runtime"
import { toByteString } from "./bytes.js"
import { maxReplyValue } from "./limits.js"
import type { NetworkSettings } from "./options/network.js"
import type { Entry } from "./options/servers.js"
import { Request } from "./protocol/request.js"
import { counted } from "./telemetry.js"
import type { Channel, OnEnd } from "./transport/channel.js"
import { Connection } from "./transport/connection.js"
import { nodeWire } from "./transport/nodeWire.js"
import { platformWire } from "./transport/platformWire.js"
import { UdpChannel } from "./transport/udp.js"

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
