/** Validates a command, builds its engine `Request`s, and picks their servers. Invalid input throws its typed error. */
import type * as Command from "../../Command.js"
import type { CounterOptions, ExpiryOptions, KeyOptions, StoreOptions } from "../../Item.js"
import { Unsupported, ValueTooLarge, WriteFailure } from "../../MemcachedError.js"
import { realNow } from "../engine/clock.js"
import type { Backend, Destination } from "../engine/cluster/backend.js"
import type { ByteString } from "../engine/protocol/bytes.js"
import { itemSize, MAX_DATAGRAM } from "../engine/protocol/limits.js"
import { type Op, Request, type StoreOp } from "../engine/protocol/request.js"
import type { Protocol } from "../engine/protocol/session.js"
import {
  checkArray,
  checkBoolean,
  checkExpiry,
  checkInteger,
  checkPairs,
  checkSeconds,
  checkUint64,
  checkValue,
  invalid
} from "./check.js"
import { misspellingOf, misspeltOption, TAGS } from "./fields.js"
import { checkGroupKey, checkKey } from "./key.js"
import { quote } from "./quote.js"

/** A command for one key. */
export type SingleKeyCommand = Extract<Command.Command, { readonly key: string }>

/** A command for many keys. */
export type MultiKeyCommand = Command.GetMany | Command.GetsMany | Command.SetMany | Command.DeleteMany

/** A command for every server. */
export type BroadcastCommand = Command.Flush | Command.Version | Command.Stats

/** The layer's settings that requests are built with. */
export interface RequestSettings {
  readonly prefix: ByteString
  readonly maxItemSize: number
  /** Absent for the memory layer. */
  readonly protocol?: Protocol
}

/** Throws if the value is not a command, or has a misspelt option. */
export const checkShape = (command: Command.Command): void => {
  if (!TAGS.has(command?._tag)) throw invalid("command", "expected one that the Command module builds")
  for (const name in command) {
    const option = misspeltOption(name)
    if (option !== undefined) throw invalid("command", `${quote(name)} ${misspellingOf(option)}`)
  }
}

/** These look like groups of statistics, but change the server. */
const NOT_A_GROUP = /^(reset|sizes_enable|sizes_disable)$/

/** Builds and routes the requests of one layer. */
export class RequestBuilder {
  constructor(private readonly settings: RequestSettings, private readonly backend: Backend) {}

  /** Builds the request of a single-key command. */
  singleKey(command: SingleKeyCommand): Request {
    const { key } = command
    switch (command._tag) {
      case "Get":
      case "GetBytes":
        return this.keyed("get", key)
      case "Gets":
        return this.keyed("gets", key)
      case "Set":
        return this.store("set", key, command.value, command)
      case "Add":
        return this.store("add", key, command.value, command)
      case "Replace":
        return this.store("replace", key, command.value, command)
      case "Append":
        return this.store("append", key, command.value, { noreply: command.noreply })
      case "Prepend":
        return this.store("prepend", key, command.value, { noreply: command.noreply })
      case "Cas":
        return this.store("cas", key, command.value, command, checkUint64("token", command.token))
      case "Delete":
        return this.keyed("delete", key)
      case "Touch":
        return this.expiring("touch", key, command)
      case "GetAndTouch":
        return this.expiring("gat", key, command)
      case "Increment":
        return this.counter("incr", key, command.by, command)
      case "Decrement":
        return this.counter("decr", key, command.by, command)
      case "TimeToLive": {
        const request = this.keyed("ttl", key)
        if (this.settings.protocol?.family !== "binary") return request
        throw new Unsupported({ operation: command._tag, protocol: "the binary protocol" })
      }
    }
  }

  /** Builds one request for each key. */
  multiKey(command: MultiKeyCommand): Array<Request> {
    const requests: Array<Request> = []
    if (command._tag === "SetMany") {
      for (const entry of checkPairs(command.entries)) requests.push(this.store("set", entry[0], entry[1], command))
      return requests
    }
    const op = command._tag === "GetMany" ? "get" : command._tag === "GetsMany" ? "gets" : "delete"
    if (command._tag !== "DeleteMany") checkBoolean("partial", command.partial)
    for (const key of checkArray("keys", command.keys)) requests.push(this.keyed(op, key))
    return requests
  }

  /** Builds one server's request. */
  broadcast(command: BroadcastCommand): Request {
    if (command._tag !== "Flush") checkBoolean("partial", command.partial)
    if (command._tag === "Version") return new Request("version")
    if (command._tag === "Stats") {
      const { group = "" } = command
      if (typeof group === "string" && /^\w{0,64}$/.test(group) && !NOT_A_GROUP.test(group)) {
        return new Request("stats", group)
      }
      throw invalid("group", "expected one word that names statistics, such as \"settings\", \"items\" or \"slabs\"")
    }
    const request = new Request("flush")
    request.ttl = command.delay === undefined ? 0 : checkSeconds("delay", command.delay)
    if (request.ttl === Infinity) throw invalid("delay", "it must be finite")
    return request
  }

  /** Picks the server for a request. The key prefix is not hashed, as in libmemcached. */
  route(request: Request, key: string, { failover, groupKey }: KeyOptions): Destination {
    const hashed = groupKey === undefined ? request.key.slice(this.settings.prefix.length) : checkGroupKey(groupKey)
    request.mayFailOver = failover === undefined || checkBoolean("failover", failover)
    const destination = this.backend.pick(hashed, request)
    const size = this.backend.oversize?.(request)
    if (size !== undefined) throw new WriteFailure({ key, size, limit: MAX_DATAGRAM })
    return destination
  }

  private keyed(op: Op, key: string): Request {
    const { prefix } = this.settings
    return new Request(op, prefix + checkKey(key, prefix))
  }

  private expiring(op: Op, key: string, options: ExpiryOptions): Request {
    const request = this.keyed(op, key)
    request.ttl = checkExpiry(options, this.backend)
    if (options.expiresAt !== undefined) request.realExpiresAt = realNow() + 1000 * request.ttl
    return request
  }

  private store(op: StoreOp, key: string, value: unknown, options: StoreOptions, token = 0n): Request {
    const request = this.expiring(op, key, options).withValue(checkValue(value))
    if (options.flags !== undefined) request.flags = checkInteger("flags", options.flags, 0, 0xffffffff)
    request.quiet = checkBoolean("noreply", options.noreply)
    request.operand = token
    // The server would reject an oversized value too, but would also delete the old one.
    const limit = this.settings.maxItemSize - itemSize(request.key.length, 0, request.flags)
    if (request.size > limit) throw new ValueTooLarge({ key, size: request.size, limit })
    return request
  }

  private counter(op: Op, key: string, by: unknown, options: CounterOptions): Request {
    const request = this.expiring(op, key, options)
    request.operand = by === undefined ? 1n : checkUint64("by", by)
    if (options.initial !== undefined) request.initial = checkUint64("initial", options.initial)
    return request
  }
}
