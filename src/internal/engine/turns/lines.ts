import type { Destination } from "../cluster/backend.js"
import type { Request } from "../protocol/request.js"
import { lose } from "./jointWrite.js"
import { Line } from "./line.js"
import type { Turn } from "./turn.js"

/** An item is its key on its server, whichever group key or stand-in has led there. */
const idOf = ({ key, server }: Request): string => `${server} ${key}`

/** The lines of one client. */
export class Lines {
  private readonly lines = new Map<string, Line>()

  /** A server as an update reaches it. */
  through(destination: Destination, turn: Turn): Destination {
    const { address, name } = destination
    const submit = (request: Request): void => {
      request.server = name
      if (request.op === "gets") this.read(turn, request, destination)
      else if (request.op === "cas" || request.op === "add") this.write(turn, request, destination)
      else destination.submit(request)
    }
    return { name, ...address && { address }, submit, list: (prefix) => destination.list(prefix) }
  }

  private read(turn: Turn, request: Request, destination: Destination): void {
    const id = idOf(request)
    if (this.lines.get(id)?.watch(turn, request, destination)) return
    turn.leave?.()
    if (!this.lines.has(id)) this.lines.set(id, new Line(request.key, () => this.lines.delete(id)))
    this.lines.get(id)!.join(turn, request, destination)
  }

  private write(turn: Turn, request: Request, destination: Destination): void {
    const { provisional } = turn
    turn.provisional = false
    if (this.lines.get(idOf(request))?.keep(turn, request, destination)) return
    if (!provisional) return destination.submit(request)
    // It was made from a value that may never be stored.
    turn.setBack()
    lose(request)
  }
}
