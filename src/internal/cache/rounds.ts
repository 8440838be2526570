/** Sends the requests of flights. Those of one caller go in one round trip, and their replies come back together. */
import type { Command } from "../../Command.js"
import type { Loan } from "../effect/fibers.js"
import { setTimeout } from "../engine/clock.js"
import type { Send } from "../service/send.js"
import { commandsFor, eventFor } from "./commands.js"
import type { Flight, Host } from "./flight.js"
import type { Settings } from "./settings.js"
import type { Request } from "./states.js"
import { moment } from "./want.js"

/** A flight's request, and the commands that it has become. */
class Asking<K, A, E> {
  commands: ReadonlyArray<Command> = []

  constructor(readonly flight: Flight<K, A, E>, readonly request: Request) {}
}

/** The requests that a cache has yet to send. */
export class Rounds<K, A, E> {
  private due: Array<Asking<K, A, E>> = []

  constructor(
    private readonly sender: Send,
    private readonly settings: Settings<K, A, E>,
    private readonly host: Host<K, A, E>
  ) {}

  add(flight: Flight<K, A, E>, request: Request): void {
    this.due.push(new Asking(flight, request))
  }

  /** False if there was nothing to send. */
  send(): boolean {
    const { due } = this
    if (due.length === 0) return false
    this.due = []
    const polls = due.filter(({ request }) => request._tag === "Poll")
    this.sendNow(polls.length === 0 ? due : due.filter(({ request }) => request._tag !== "Poll"))
    if (polls[0]?.request._tag === "Poll") {
      const poll = (): void => this.sendNow(polls.filter(({ flight }) => flight.state._tag === "Watching"))
      // At random, so that the processes which wait for one lease do not all come at once.
      setTimeout(poll, polls[0].request.after * (0.5 + Math.random())).unref()
    }
    return true
  }

  private sendNow(all: ReadonlyArray<Asking<K, A, E>>): void {
    for (let from = 0, to = 0; from < all.length; from = to) {
      const { loan } = all[from]!.flight
      while (all[to]?.flight.loan === loan) to++
      this.exchange(loan, all.slice(from, to))
    }
  }

  private exchange(loan: Loan, round: ReadonlyArray<Asking<K, A, E>>): void {
    const commands: Array<Command> = []
    for (const asking of round) {
      asking.flight.askedAt = moment()
      asking.commands = commandsFor(asking.request, asking.flight, this.settings)
      for (const command of asking.commands) commands.push(command)
    }
    this.sender(commands, loan, (outcomes) => {
      let at = 0
      for (const { commands, flight, request } of round) {
        this.host.post(flight, eventFor(request, outcomes[at]!, outcomes[(at += commands.length) - 1]!))
      }
      this.host.drain()
    })
  }
}
