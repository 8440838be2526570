import type { Destination } from "../cluster/backend.js"
import type { ByteString } from "../protocol/bytes.js"
import type { Request } from "../protocol/request.js"
import { lose } from "./coalescedWrite.js"
import { UpdateQueue } from "./queue.js"
import type { Ticket } from "./ticket.js"

/** The lines of one client. */
export class UpdateQueues {
  /** By server and key. That is the item, whichever group key or stand-in has led there. */
  private readonly servers = new Map<string, Map<ByteString, UpdateQueue>>()

  /** A server as an update reaches it. */
  through(destination: Destination, ticket: Ticket): Destination {
    const { address, name } = destination
    const submit = (request: Request): void => {
      request.server = name
      if (request.op === "gets") this.read(ticket, request, destination)
      else if (request.op === "cas" || request.op === "add") this.write(ticket, request, destination)
      else destination.submit(request)
    }
    return { name, address, submit, list: (prefix) => destination.list(prefix) }
  }

  private queueOf({ key, server }: Request): UpdateQueue | undefined {
    return this.servers.get(server)?.get(key)
  }

  private open({ key, server }: Request): UpdateQueue {
    const queues = this.servers.get(server) ?? new Map<ByteString, UpdateQueue>()
    const queue = new UpdateQueue(key, () => queues.delete(key) && queues.size === 0 && this.servers.delete(server))
    this.servers.set(server, queues.set(key, queue))
    return queue
  }

  private read(ticket: Ticket, request: Request, destination: Destination): void {
    if (this.queueOf(request)?.watch(ticket, request, destination)) return
    ticket.leave?.()
    const queue = this.queueOf(request) ?? this.open(request)
    queue.join(ticket, request, destination)
  }

  private write(ticket: Ticket, request: Request, destination: Destination): void {
    const { provisional } = ticket
    ticket.provisional = false
    if (this.queueOf(request)?.keep(ticket, request, destination)) return
    if (!provisional) return destination.submit(request)
    // It was made from a value that may never be stored.
    ticket.setBack()
    lose(request)
  }
}
