/**
 * Finds out whether a server supports a command that it may hang up on, as twemproxy does on meta commands. The probe
 * runs on a second connection, while the first parks the requests that depend on the result.
 */
import { CLOSED, type Fault, type Reply, UNSUPPORTED } from "../protocol/reply.js"
import { ping, receiver, Request } from "../protocol/request.js"
import type { Channel } from "./channel.js"

/**
 * Sends the probe on a channel that carries nothing else, and then closes the channel.
 *
 * @param then Called once. A fault means that nothing was learnt, and `probe` is left unsettled.
 */
export const runCapabilityProbe = (
  channel: Channel,
  probe: Request,
  then: (fault: Fault | undefined) => void
): void => {
  const end = (fault?: Fault): void => {
    channel.abort(CLOSED)
    then(fault)
  }
  const onAnswer = (reply: Reply): void => {
    if (reply.kind === "fault" && reply.cause !== "connection") return end(reply)
    probe.settle(reply.kind === "fault" ? UNSUPPORTED : reply)
    end()
  }
  // A hang-up means "unsupported" only if the server has just answered a ping.
  channel.submit(ping((reply) => {
    if (reply.kind === "fault") end(reply)
    else channel.submit(new Request(probe.op).to(receiver(onAnswer)))
  }))
}
