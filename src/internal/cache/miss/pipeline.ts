/** Sends the server actions of flights. Those of one caller are pipelined in one round trip, and answered together. */
import type { Command } from "../../../Command.js"
import { firstErrorIn } from "../../command/result.js"
import type { CapturedContext } from "../../effect/fibers.js"
import { setTimeout } from "../../engine/clock.js"
import type { Send } from "../../service/send.js"
import type { Chunks } from "../entry/chunks.js"
import { nextSequence } from "../keyRequest.js"
import type { Settings } from "../settings.js"
import { commandsFor, eventFor } from "./commands.js"
import type { Flight, Mailbox } from "./flight.js"
import type { Event, ServerAction } from "./states.js"

/** The most actions to send at once, since commands in flight take far more memory than the flights themselves. */
const MAX_ACTIONS_PER_SEND = 2000

class PendingAction<K, A, E> {
  constructor(readonly flight: Flight<K, A, E>, readonly action: ServerAction) {}
}

/** The actions that a cache has yet to send. */
export class Pipeline<K, A, E> {
  private due: Array<PendingAction<K, A, E>> = []

  constructor(
    private readonly sendCommands: Send,
    private readonly settings: Settings<K, A, E>,
    private readonly chunks: Chunks,
    private readonly mailbox: Mailbox<K, A, E>
  ) {}

  add(flight: Flight<K, A, E>, action: ServerAction): void {
    const split = action._tag === "Store" ? this.chunks.split(flight.entryKey, flight.storable!) : undefined
    if (split === undefined) return void this.due.push(new PendingAction(flight, action))
    this.sendCommands(split.chunks, flight.captured, (outcomes) => {
      const problem = firstErrorIn(outcomes)
      flight.storable = split.entry
      flight.newManifest = split.manifest
      if (problem === undefined) this.add(flight, action)
      else this.mailbox.enqueue(flight, { _tag: "StoreFailed", problem })
      this.mailbox.drain()
    })
  }

  /** Returns false if there was nothing to send. */
  send(): boolean {
    const { due } = this
    if (due.length === 0) return false
    this.due = []
    const polls = due.filter(({ action }) => action._tag === "Poll")
    this.sendNow(polls.length === 0 ? due : due.filter(({ action }) => action._tag !== "Poll"))
    if (polls[0]?.action._tag === "Poll") {
      const poll = (): void => this.sendNow(polls.filter(({ flight }) => flight.state._tag === "Polling"))
      // With jitter, so that the processes which wait for one lease do not all poll at once.
      setTimeout(poll, polls[0].action.after * (0.5 + Math.random())).unref()
    }
    return true
  }

  private sendNow(all: ReadonlyArray<PendingAction<K, A, E>>): void {
    for (let from = 0, to = 0; from < all.length; from = to) {
      const { captured } = all[from]!.flight
      while (all[to]?.flight.captured === captured) to++
      this.sendParts(captured, all.slice(from, to))
    }
  }

  /** @param events The answers to earlier parts. All are posted together, so that `lookupMany` gets all keys. */
  private sendParts(
    captured: CapturedContext,
    actions: ReadonlyArray<PendingAction<K, A, E>>,
    events: Array<Event> = []
  ): void {
    const part = actions.slice(events.length, events.length + MAX_ACTIONS_PER_SEND)
    const commands: Array<Command> = []
    const ends = part.map(({ flight, action }) => {
      flight.sentSequence = nextSequence()
      return commands.push(...commandsFor(action, flight, this.settings))
    })
    this.sendCommands(commands, captured, (outcomes) => {
      part.forEach(({ action }, i) =>
        events.push(eventFor(action, outcomes[ends[i - 1] ?? 0]!, outcomes[ends[i]! - 1]!))
      )
      if (events.length < actions.length) return this.sendParts(captured, actions, events)
      actions.forEach(({ flight }, i) => this.mailbox.enqueue(flight, events[i]!))
      this.mailbox.drain()
    })
  }
}
