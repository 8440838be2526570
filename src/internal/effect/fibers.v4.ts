/** Looking at fibers and starting them, in Effect 4. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Scheduler from "effect/Scheduler"
import { AsyncResource } from "node:async_hooks"

/** A running fiber. */
export type AnyFiber = Fiber.Fiber<unknown, unknown>

/** An effect that runs in a fiber of its own. */
export interface Task {
  /** Resolves when the fiber has ended, however it did. */
  readonly done: Promise<void>
  interrupt(): void
}

/** Starts an effect from outside any fiber. */
export type Run = (effect: Effect.Effect<unknown, unknown>) => Task

/** Gives `f` the fiber that runs it. */
export const withFiber: <A, E, R>(f: (fiber: AnyFiber) => Effect.Effect<A, E, R>) => Effect.Effect<A, E, R> =
  Effect.withFiber

/** Tells a fiber to stop, and does not wait for it. */
export const interrupt = (fiber: AnyFiber): void => fiber.interruptUnsafe()

/** Whether an interruption would stop the fiber now. Effect has no public way to ask. */
export const isInterruptible = (fiber: AnyFiber): boolean =>
  (fiber as { interruptible?: boolean }).interruptible !== false

/** Whether the fiber waits for children uninterruptibly, as no race does here. */
export const isRacing = (_fiber: AnyFiber): boolean => false

/** Holds the scheduler below a `Watching`, of whichever copy of this package. */
const BELOW = Symbol.for("effect-memcached/scheduler")

/** A scheduler that tells of each step. Of several that are nested, only the last is of use. */
class Watching implements Scheduler.Scheduler {
  readonly executionMode: "sync" | "async"
  readonly [BELOW]: Scheduler.Scheduler

  /** @param shared `runSync` runs only the tasks of its own fiber's dispatcher. */
  constructor(
    below: Scheduler.Scheduler,
    private readonly shared: Scheduler.SchedulerDispatcher | undefined,
    private readonly beforeStep?: (fiber: AnyFiber) => void
  ) {
    this[BELOW] = (below as Partial<Watching>)[BELOW] ?? below
    this.executionMode = below.executionMode
  }

  shouldYield(fiber: AnyFiber): boolean {
    this.beforeStep?.(fiber)
    return this[BELOW].shouldYield(fiber)
  }

  makeDispatcher(): Scheduler.SchedulerDispatcher {
    return this.shared ?? this[BELOW].makeDispatcher()
  }
}

/** What a fiber has at one moment: its services, clock, logger and async context. They stay when it goes on, or ends. */
export class CapturedContext {
  readonly context: Context.Context<never>
  private readonly scheduler: Scheduler.Scheduler
  private readonly dispatcher: Scheduler.SchedulerDispatcher | undefined
  private readonly resource = new AsyncResource("effect-memcached")

  constructor(fiber: AnyFiber) {
    this.context = fiber.context
    this.scheduler = fiber.cache.scheduler
    this.dispatcher = this.scheduler.executionMode === "sync" ? fiber.currentDispatcher : undefined
  }

  getRef<A>(reference: Context.Reference<A>): A {
    return Context.get(this.context, reference)
  }

  /** Starts an effect at once, in a fiber that has no parent. @param beforeStep Runs before each of its steps. */
  fork<A, E>(
    effect: Effect.Effect<A, E>,
    context: Context.Context<never> = this.context,
    beforeStep?: (fiber: AnyFiber) => void
  ): Fiber.Fiber<A, E> {
    const scheduler = new Watching(this.scheduler, this.dispatcher, beforeStep)
    return this.resource.runInAsyncScope(() => Effect.runForkWith(context)(effect, { scheduler }))
  }
}

/** On whose behalf a command is sent. */
export type Sender = AnyFiber | CapturedContext

/** A fiber as a task. */
export const taskOf = (fiber: AnyFiber): Task => ({
  done: new Promise((resolve) => fiber.addObserver(() => resolve())),
  interrupt: () => interrupt(fiber)
})

/** A way to start effects with the caller's services, clock and logger. They can always be interrupted. */
export const runner: Effect.Effect<Run> = Effect.map(
  Effect.context<never>(),
  (context) => (effect) => taskOf(Effect.runForkWith(context)(effect))
)
