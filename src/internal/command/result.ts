/** Converts a server's reply into a command's result or typed error, and defines who receives that outcome. */
import * as Cause from "effect/Cause"
import * as Duration from "effect/Duration"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { Item } from "../../Item.js"
import {
  DecodeError,
  Exists,
  type MemcachedError,
  NonNumeric,
  NotFound,
  NotStored,
  Unsupported
} from "../../MemcachedError.js"
import type { Span } from "../effect/observe.js"
import type { Destination } from "../engine/cluster/backend.js"
import { copyOf } from "../engine/protocol/bytes.js"
import type { Fault, Hit, Reply } from "../engine/protocol/reply.js"
import type { Request, WriteTime } from "../engine/protocol/request.js"
import type { SingleKeyCommand } from "../input/requests.js"
import { type Extras, VIEW } from "./extras.js"
import { buildError, remoteErrorOf } from "./failure.js"

/** A command's result or error. */
export type Outcome = Exit.Exit<unknown, MemcachedError>

/** Receives a command's outcome. Usually the `Continuation` of a suspended fiber, or a wrapper around one. */
export interface CommandCaller {
  /** The command's span, if it has one. */
  readonly span?: Span | undefined
  finish(outcome: Outcome): void
  /** Whether the caller has stopped waiting. `write` is set if one of the command's requests is about to be written. */
  abandoned(write?: WriteTime): boolean
  /** Called with the command's servers, before its requests are submitted. */
  onRoute?(destinations: ReadonlyArray<Destination>, running: RunningCommand): void
}

/** A command in flight. */
export interface RunningCommand {
  /** The outcome to report if the command's deadline passes now. */
  outcomeOnDeadline(reason: Fault): Outcome
}

const NONE = Exit.succeed(Option.none())
const [TRUE, FALSE] = [Exit.succeed(true), Exit.succeed(false)]

/** Copies a hit out of the socket's buffer, into an `Item`. */
export const itemOf = ({ cas, data, end, flags, start }: Hit): Item => ({ value: copyOf(data, start, end), flags, cas })

/** The error for a value that was read as text but is not UTF-8. */
export const notText = (key: string, flags: number): DecodeError =>
  buildError(DecodeError, { key, flags, reason: "it is not UTF-8 text" })

const hitOutcome = (command: SingleKeyCommand & Extras, hit: Hit): Outcome => {
  const { _tag, key } = command
  if (_tag === "GetBytes") return Exit.succeed(Option.some(copyOf(hit.data, hit.start, hit.end)))
  if (_tag !== "Get") return Exit.succeed(Option.some((command[VIEW] ?? itemOf)(hit)))
  const text = hit.text()
  return text === undefined ? Exit.fail(notText(key, hit.flags)) : Exit.succeed(Option.some(text))
}

/** Converts the reply to a single-key command into its outcome. */
export const outcomeOf = (command: SingleKeyCommand, reply: Reply, request: Request): Outcome => {
  const { _tag, key } = command
  const returnsBoolean = _tag === "Delete" || _tag === "Touch"
  switch (reply.kind) {
    case "hit":
      return hitOutcome(command, reply)
    case "ok":
      return returnsBoolean ? TRUE : Exit.void
    case "counter":
      return Exit.succeed(reply.value)
    case "missing":
      if (_tag === "Cas" || _tag === "Increment" || _tag === "Decrement") {
        return Exit.fail(buildError(NotFound, { key }))
      }
      return returnsBoolean ? FALSE : NONE
    case "exists":
      return Exit.fail(buildError(Exists, { key }))
    case "nonNumeric":
      return Exit.fail(buildError(NonNumeric, { key }))
    case "lifetime":
      return Exit.succeed(Option.some(reply.seconds === Infinity ? Duration.infinity : Duration.seconds(reply.seconds)))
    case "unsupported": {
      const reason = `${request.server} does not take meta commands`
      return Exit.fail(buildError(Unsupported, { operation: _tag, protocol: "the classic text protocol", reason }))
    }
    case "notStored":
      if (_tag === "Add" || _tag === "Replace" || _tag === "Append" || _tag === "Prepend") {
        return Exit.fail(buildError(NotStored, { key, operation: _tag }))
      }
  }
  return Exit.fail(remoteErrorOf(reply, command, request))
}

/** An outcome's error, or undefined on success. */
export const errorOf = (outcome: Outcome): MemcachedError | undefined =>
  outcome._tag === "Success" ? undefined : Cause.squash(outcome.cause) as MemcachedError

/** The first error among the outcomes, if any. */
export const firstErrorIn = (outcomes: ReadonlyArray<Outcome>): MemcachedError | undefined =>
  outcomes.map(errorOf).find(Boolean)
