/** Starts tracing spans. A span never receives the result or the error of its work, which may hold a key or a value. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Command } from "../../../Command.js"
import { isInterruption, onError } from "../../effect/core.js"
import { withFiber } from "../../effect/fibers.js"
import { interrupted, isTraced, type Labels, type Span, startSpan } from "../../effect/observe.js"
import { OPERATIONS } from "./metrics.js"

const endWith = (span: Span, exit: Exit.Exit<unknown, unknown>): void => {
  if (Exit.isSuccess(exit)) return span.end(Exit.void)
  if (isInterruption(exit.cause)) return span.end(interrupted)
  const { _tag } = Object(Cause.squash(exit.cause)) as { readonly _tag?: unknown }
  const type = typeof _tag === "string" ? _tag : "_OTHER"
  span.attribute("error.type", type)
  span.end(Exit.fail(type))
}

/** Runs an effect in a span, if the fiber is traced. */
export const inSpan = <A, E>(name: string, attributes: Labels, effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  withFiber((fiber) =>
    !isTraced(fiber) ? effect : Effect.acquireUseRelease(
      startSpan(name, "internal", attributes),
      (span) => span.asParentOf(effect),
      (span, exit) => Effect.sync(() => endWith(span, exit))
    )
  )

/** An invalid command gets no span. */
const spanFor = (command: Command): Effect.Effect<Span | undefined> => {
  const operation = OPERATIONS.get(command?._tag)
  return operation === undefined ? Effect.succeed(undefined) : startSpan(operation.name, "client", operation.labels)
}

/** Starts a span for each command. A span ends with its command, or when `use` is interrupted. */
export const withCommandSpans = <A>(
  commands: ReadonlyArray<Command>,
  use: (spans: ReadonlyArray<Span | undefined>) => Effect.Effect<A>
): Effect.Effect<A> =>
  Effect.flatMap(
    // The usual lone command is spared the steps of `forEach`.
    commands.length === 1 ? Effect.map(spanFor(commands[0]!), (span) => [span]) : Effect.forEach(commands, spanFor),
    (spans) => onError(use(spans), () => Effect.sync(() => spans.forEach((span) => span?.end(interrupted))))
  )
