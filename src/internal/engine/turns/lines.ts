import type { Destination } from "../cluster/backend.js"
import type { ByteString } from "../protocol/bytes.js"
import type { Request } from "../protocol/request.js"
import { lose } from "./jointWrite.js"
import { Line } from "./line.js"
import type { Turn } from "./turn.js"

/** The lines of one client. */
export class Lines {
  /** By server and key. That is the item, whichever group key or stand-in has led there. */
  private readonly servers = new Map<string, Map<ByteString, Line>>()

  /** A server as an update reaches it. */
  through(destination: Destination, turn: Turn): Destination {
    const { address, name } = destination
    const submit = (request: Request): void => {
      request.server = name
      if (request.op === "gets") this.read(turn, request, destination)
      else if (request.op === "cas" || request.op === "add") this.write(turn, request, destination)
      else destination.submit(request)
    }
    return { name, address, submit, list: (prefix) => destination.list(prefix) }
  }

  private lineOf({ key, server }: Request): Line | undefined {
    return this.servers.get(server)?.get(key)
  }

  private open({ key, server }: Request): Line {
    const lines = this.servers.get(server) ?? new Map<ByteString, Line>()
    const line = new Line(key, () => lines.delete(key) && lines.size === 0 && this.servers.delete(server))
    this.servers.set(server, lines.set(key, line))
    return line
  }

  private read(turn: Turn, request: Request, destination: Destination): void {
    if (this.lineOf(request)?.watch(turn, request, destination)) return
    turn.leave?.()
    const line = this.lineOf(request) ?? this.open(request)
    line.join(turn, request, destination)
  }

  private write(turn: Turn, request: Request, destination: Destination): void {
    const { provisional } = turn
    turn.provisional = false
    if (this.lineOf(request)?.keep(turn, request, destination)) return
    if (!provisional) return destination.submit(request)
    // It was made from a value that may never be stored.
    turn.setBack()
    lose(request)
  }
}
