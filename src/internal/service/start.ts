/**
 * Passes commands from a suspending fiber to the layer's `Dispatch`, and resumes the fiber with their outcomes. This is
 * the hot path: a command costs one suspension, unless it needs a span.
 */
import * as Effect from "effect/Effect"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { CommandCaller, Outcome } from "../command/result.js"
import { type Continuation, withContinuation } from "../effect/continuation.js"
import { type AnyFiber, withFiber } from "../effect/fibers.js"
import { isTraced, type Span } from "../effect/observe.js"
import { withCommandSpans } from "./telemetry/spans.js"
import { DISPATCH, type Execute, LAYER_INFO } from "./types.js"

type Then<A, E> = (outcomes: ReadonlyArray<Outcome>) => Effect.Effect<A, E>

/** Collects the outcomes of the commands that one fiber is waiting for. */
class CommandGroup<A, E> {
  readonly outcomes: Array<Outcome>

  constructor(readonly continuation: Continuation<A, E>, public remaining: number, readonly next: Then<A, E>) {
    this.outcomes = Array(remaining)
  }
}

/** The `CommandCaller` of one command in a group. The last to finish resumes the fiber. */
class GroupMember<A, E> implements CommandCaller {
  constructor(
    private readonly group: CommandGroup<A, E>,
    private readonly index: number,
    readonly span: Span | undefined
  ) {}

  finish(outcome: Outcome): void {
    const { group } = this
    group.outcomes[this.index] = outcome
    if (--group.remaining === 0) group.continuation.finish(withFiber(() => group.next(group.outcomes)))
  }

  abandoned(): boolean {
    return this.group.continuation.abandoned()
  }
}

/** Resumes a fiber with `next` of one command's outcome. */
class SingleCaller<A, E> implements CommandCaller {
  constructor(
    private readonly continuation: Continuation<A, E>,
    private readonly next: (outcome: Outcome) => Effect.Effect<A, E>
  ) {}

  finish(outcome: Outcome): void {
    this.continuation.finish(withFiber(() => this.next(outcome)))
  }

  abandoned(): boolean {
    return this.continuation.abandoned()
  }
}

const dispatchAll = <A, E>(
  continuation: Continuation<A, E>,
  execute: Execute,
  commands: ReadonlyArray<Command>,
  then: Then<A, E>,
  spans?: ReadonlyArray<Span | undefined>
): void => {
  const group = new CommandGroup(continuation, commands.length, then)
  for (let i = 0; i < commands.length; i++) {
    execute[DISPATCH]!(commands[i]!, new GroupMember(group, i, spans?.[i]), continuation.fiber)
  }
}

/** Whether this fiber's commands get spans. Effect starts those, which takes extra fiber steps. */
const needsSpans = (execute: Execute, fiber: AnyFiber): boolean => execute[LAYER_INFO]!.telemetry && isTraced(fiber)

/** Starts one or more commands together, and resumes the fiber with `then`. `execute` must not be intercepted. */
export const startAll = <A, E>(
  continuation: Continuation<A, E>,
  execute: Execute,
  commands: ReadonlyArray<Command>,
  then: Then<A, E>
): void => {
  if (!needsSpans(execute, continuation.fiber)) return dispatchAll(continuation, execute, commands, then)
  const run = (
    continuation: Continuation<ReadonlyArray<Outcome>, never>,
    spans: ReadonlyArray<Span | undefined>
  ): void => dispatchAll(continuation, execute, commands, Effect.succeed, spans)
  continuation.finish(Effect.flatMap(withCommandSpans(commands, (spans) => withContinuation(run, spans)), then))
}

/** `startAll` for one command, with fewer allocations. */
export const startThen = <A, E>(
  continuation: Continuation<A, E>,
  execute: Execute,
  command: Command,
  then: (outcome: Outcome) => Effect.Effect<A, E>
): void =>
  needsSpans(execute, continuation.fiber)
    ? startAll(continuation, execute, [command], ([outcome]) => then(outcome!))
    : execute[DISPATCH]!(command, new SingleCaller(continuation, then), continuation.fiber)

/** Starts a command on any `execute`, intercepted or not, and resumes the fiber with its outcome. */
export const startOne = (
  continuation: Continuation<unknown, MemcachedError>,
  execute: Execute,
  command: Command
): void => {
  const dispatch = execute[DISPATCH]
  if (dispatch === undefined) continuation.finish(execute(command))
  else if (needsSpans(execute, continuation.fiber)) startAll(continuation, execute, [command], ([outcome]) => outcome!)
  else dispatch(command, continuation, continuation.fiber)
}
