/** The entry to the callback side: validates a command, turns it into requests, and submits each to its server. */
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

/** Converts what validation threw into the command's error. */
const refusalOf = (thrown: unknown, command: Command): MemcachedError => {
  if (REFUSALS.some((Class) => thrown instanceof Class)) return thrown as MemcachedError
  const { argument, reason } = toInvalidArgument("command", thrown)
  const key: unknown = (command as { key?: unknown } | undefined)?.key
  return new InvalidArgument({ argument, reason, ...typeof key === "string" && { key } })
}

/** Dispatches the commands of one layer. If any part of a command is invalid, nothing is sent. */
export class Dispatcher {
  private readonly prepare: Preparer

  constructor(private readonly rules: Rules, readonly backend: Backend, private readonly queues: UpdateQueues) {
    this.prepare = new Preparer(rules, backend)
  }

  /** Starts a command. `caller.finish` may be called before this returns. */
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
        // The commands of a `modify` go through their item's update queue.
        const ticket = command[TICKET]
        return new Exchange(command, request, ticket ? this.queues.wrap(server, ticket) : server, caller).start()
      }
    }
  }

  /** Validates every key of a multi-key command, and finds the server of each. */
  private plan(command: Multiple) {
    const requests = this.prepare.multiple(command)
    const keys = command._tag === "SetMany" ? command.entries.map(([key]) => key) : command.keys.slice()
    const destinations = requests.map((request, i) => this.prepare.route(request, keys[i]!, command))
    return { keys, requests, destinations }
  }
}
