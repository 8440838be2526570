/** Sends the reads and writes of atomic updates (`modify` calls) through one queue per item. See `queue.ts`. */
import type { Destination } from "../cluster/backend.js"
import type { ByteString } from "../protocol/bytes.js"
import type { Request } from "../protocol/request.js"
import { rejectAsConflict } from "./coalescedWrite.js"
import { UpdateQueue } from "./queue.js"
import type { Ticket } from "./ticket.js"

/** The update queues of one client. */
export class UpdateQueues {
  /** By server, then by key. That pair identifies the item, whichever group key or failover led to the server. */
  private readonly servers = new Map<string, Map<ByteString, UpdateQueue>>()

  /** Wraps a server, so that an update's `gets`, `cas` and `add` go through the item's queue. */
  wrap(destination: Destination, ticket: Ticket): Destination {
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
    if (this.queueOf(request)?.holdConfirmation(ticket, request, destination)) return
    ticket.leave?.()
    const queue = this.queueOf(request) ?? this.open(request)
    queue.join(ticket, request, destination)
  }

  private write(ticket: Ticket, request: Request, destination: Destination): void {
    const { dirtyRead } = ticket
    ticket.dirtyRead = false
    if (this.queueOf(request)?.bufferWrite(ticket, request, destination)) return
    if (!dirtyRead) return destination.submit(request)
    // The write derives from a dirty read, whose value may never be stored.
    ticket.abortWrite()
    rejectAsConflict(request)
  }
}
