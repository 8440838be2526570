import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Command } from "../../Command.js"
import type { KeyInfo } from "../../Item.js"
import {
  InvalidArgument,
  InvalidKey,
  KeyTooLong,
  type MemcachedError,
  type RemoteError,
  ValueTooLarge,
  WriteFailure
} from "../../MemcachedError.js"
import { fromByteString } from "../engine/protocol/bytes.js"
import { invalid } from "../input/check.js"
import { Preparer } from "../input/prepare.js"
import { describeThrown, kindOf } from "../input/quote.js"
import type { Backend, Listing, Rules } from "./backend.js"
import { Exchange } from "./exchange.js"
import { Gather } from "./gather.js"
import type { Caller } from "./result.js"

const REFUSALS = [InvalidKey, KeyTooLong, ValueTooLarge, WriteFailure]

const refusalOf = (thrown: unknown, command: Command): MemcachedError => {
  if (REFUSALS.some((Class) => thrown instanceof Class)) return thrown as MemcachedError
  const { argument, reason } = thrown instanceof InvalidArgument ? thrown : invalid("command", describeThrown(thrown))
  const key: unknown = (command as { key?: unknown } | undefined)?.key
  return new InvalidArgument({ argument, reason, ...typeof key === "string" && { key } })
}

const keysOf = (listing: Listing, { prefix }: Rules): Stream.Stream<KeyInfo, RemoteError> =>
  listing.pipe(
    Stream.filter(({ key }) => key.length > prefix.length && key.startsWith(prefix)),
    Stream.map(({ expiresAt, key, size }) => ({
      key: fromByteString(key.slice(prefix.length)),
      expiresAt: expiresAt === Infinity ? Option.none() : Option.some(new Date(expiresAt)),
      size
    }))
  )

/** Checks commands and sends them on their way. A command with any bad part sends nothing. */
export class Dispatcher {
  private readonly prepare: Preparer

  constructor(private readonly rules: Rules, readonly backend: Backend) {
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

  private start(command: Command, caller: Caller): void {
    const { backend, prepare } = this
    if (typeof command !== "object" || command === null) throw invalid("command", `got ${kindOf(command)}`)
    switch (command._tag) {
      case "GetMany":
      case "GetsMany":
      case "SetMany":
      case "DeleteMany": {
        const requests = prepare.multiple(command)
        const destinations = requests.map((request) => prepare.route(request, command.groupKey))
        const keys = command._tag === "SetMany" ? command.entries.map(([key]) => key) : command.keys.slice()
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
        return caller.finish(Exit.map(backend.list(), (listing) => keysOf(listing, this.rules)))
      default: {
        const request = prepare.single(command)
        return new Exchange(command, request, prepare.route(request, command.groupKey), caller).start()
      }
    }
  }
}
