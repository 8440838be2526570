import * as Exit from "effect/Exit"
import type { Command } from "../../Command.js"
import {
  InvalidArgument,
  InvalidKey,
  KeyTooLong,
  type MemcachedError,
  Unsupported,
  ValueTooLarge,
  WriteFailure
} from "../../MemcachedError.js"
import type { Backend } from "../engine/cluster/backend.js"
import type { UpdateQueues } from "../engine/updates/queues.js"
import { toInvalidArgument } from "../input/check.js"
import { checkShape, type Multiple, Preparer, type Rules } from "../input/prepare.js"
import { Exchange } from "./exchange.js"
import { type Extras, TICKET, VALIDATE_ONLY } from "./extras.js"
import { Gather } from "./gather.js"
import { listing } from "./listing.js"
import type { Caller } from "./result.js"

const REFUSALS = [InvalidKey, KeyTooLong, ValueTooLarge, WriteFailure, Unsupported]

const refusalOf = (thrown: unknown, command: Command): MemcachedError => {
  if (REFUSALS.some((Class) => thrown instanceof Class)) return thrown as MemcachedError
  const { argument, reason } = toInvalidArgument("command", thrown)
  const key: unknown = (command as { key?: unknown } | undefined)?.key
  return new InvalidArgument({ argument, reason, ...typeof key === "string" && { key } })
}

/** Checks commands and sends them on their way. A command with any bad part sends nothing. */
export class Dispatcher {
  private readonly prepare: Preparer

  constructor(private readonly rules: Rules, readonly backend: Backend, private readonly queues: UpdateQueues) {
    this.prepare = new Preparer(rules, backend)
  }

  /** Starts a command. The caller may be finished before this returns. */
  dispatch(command: Command, caller: Caller): void {
    try {
      this.start(command, caller)
    } catch (thrown) {
      caller.finish(Exit.fail(refusalOf(thrown, command)))
    }
  }

  private start(command: Command & Extras, caller: Caller): void {
    const { backend, prepare } = this
    checkShape(command)
    switch (command._tag) {
      case "GetMany":
      case "GetsMany":
      case "SetMany":
      case "DeleteMany": {
        command[VALIDATE_ONLY]?.forEach((other) => this.plan(other))
        const { destinations, keys, requests } = this.plan(command)
        return new Gather(command, keys, caller).start(requests, destinations)
      }
      case "Flush":
      case "Version":
      case "Stats": {
        const destinations = backend.all()
        const requests = destinations.map(() => prepare.broadcast(command))
        return new Gather(command, destinations.map(({ name }) => name), caller).start(requests, destinations)
      }
      case "Keys":
        return caller.finish(listing(backend, this.rules.prefix))
      default: {
        const request = prepare.single(command)
        const server = prepare.route(request, command.key, command)
        const ticket = command[TICKET]
        return new Exchange(command, request, ticket ? this.queues.through(server, ticket) : server, caller).start()
      }
    }
  }

  /** Checks every part of a command for many keys, and finds its server. */
  private plan(command: Multiple) {
    const requests = this.prepare.multiple(command)
    const keys = command._tag === "SetMany" ? command.entries.map(([key]) => key) : command.keys.slice()
    const destinations = requests.map((request, i) => this.prepare.route(request, keys[i]!, command))
    return { keys, requests, destinations }
  }
}
