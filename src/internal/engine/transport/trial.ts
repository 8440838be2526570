import { CLOSED, type Fault, type Reply, UNSUPPORTED } from "../protocol/reply.js"
import { ping, receiver, Request } from "../protocol/request.js"
import type { Channel } from "./channel.js"

/**
 * Asks a question on a channel that carries nothing else, since the server may hang up on it. Then ends the channel.
 *
 * @param then Called once. With a fault, nothing was learnt, and the question is left open.
 */
export const tryOut = (channel: Channel, question: Request, then: (fault: Fault | undefined) => void): void => {
  const end = (fault?: Fault): void => {
    channel.abort(CLOSED)
    then(fault)
  }
  const onAnswer = (reply: Reply): void => {
    if (reply.kind === "fault" && reply.cause !== "connection") return end(reply)
    question.settle(reply.kind === "fault" ? UNSUPPORTED : reply)
    end()
  }
  // A hang-up is an answer only from a server that has just been seen to work.
  channel.submit(ping((reply) => {
    if (reply.kind === "fault") end(reply)
    else channel.submit(new Request(question.op).to(receiver(onAnswer)))
  }))
}
