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
import { checkShape, type MultiKeyCommand, RequestBuilder, type RequestSettings } from "../input/requests.js"
import { type Extras, TICKET, VALIDATE_ONLY } from "./extras.js"
import { listing } from "./listing.js"
import type { CommandCaller } from "./result.js"
import { ScatterGather } from "./scatterGather.js"
import { SingleKeyCall } from "./singleKey.js"

const INPUT_ERRORS = [InvalidKey, KeyTooLong, ValueTooLarge, WriteFailure, Unsupported]

/** Converts what validation threw into the command's error. */
const inputErrorOf = (thrown: unknown, command: Command): MemcachedError => {
  if (INPUT_ERRORS.some((Class) => thrown instanceof Class)) return thrown as MemcachedError
  const { argument, reason } = toInvalidArgument("command", thrown)
  const key: unknown = (command as { key?: unknown } | undefined)?.key
  return new InvalidArgument({ argument, reason, ...typeof key === "string" && { key } })
}

/** Dispatches the commands of one layer. If any part of a command is invalid, nothing is sent. */
export class Dispatcher {
  private readonly builder: RequestBuilder

  constructor(
    private readonly settings: RequestSettings,
    readonly backend: Backend,
    private readonly queues: UpdateQueues
  ) {
    this.builder = new RequestBuilder(settings, backend)
  }

  /** Starts a command. `caller.finish` may be called before this returns. */
  dispatch(command: Command, caller: CommandCaller): void {
    try {
      this.start(command, caller)
    } catch (thrown) {
      caller.finish(Exit.fail(inputErrorOf(thrown, command)))
    }
  }

  private start(command: Command & Extras, caller: CommandCaller): void {
    const { backend, builder } = this
    checkShape(command)
    switch (command._tag) {
      case "GetMany":
      case "GetsMany":
      case "SetMany":
      case "DeleteMany": {
        command[VALIDATE_ONLY]?.forEach((other) => this.routeAll(other))
        const { destinations, keys, requests } = this.routeAll(command)
        return new ScatterGather(command, keys, caller).start(requests, destinations)
      }
      case "Flush":
      case "Version":
      case "Stats": {
        const destinations = backend.all()
        const requests = destinations.map(() => builder.broadcast(command))
        return new ScatterGather(command, destinations.map(({ name }) => name), caller).start(requests, destinations)
      }
      case "Keys":
        return caller.finish(listing(backend, this.settings.prefix))
      default: {
        const request = builder.singleKey(command)
        const server = builder.route(request, command.key, command)
        // The commands of a `modify` go through their item's update queue.
        const ticket = command[TICKET]
        return new SingleKeyCall(command, request, ticket ? this.queues.wrap(server, ticket) : server, caller).start()
      }
    }
  }

  /** Validates every key of a multi-key command, and finds the server of each. */
  private routeAll(command: MultiKeyCommand) {
    const requests = this.builder.multiKey(command)
    const keys = command._tag === "SetMany" ? command.entries.map(([key]) => key) : command.keys.slice()
    const destinations = requests.map((request, i) => this.builder.route(request, keys[i]!, command))
    return { keys, requests, destinations }
  }
}
