/** Inspects, interrupts and forks fibers from callback code, on Effect 4. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Scheduler from "effect/Scheduler"
import { AsyncResource } from "node:async_hooks"

/** A running fiber. */
export type AnyFiber = Fiber.Fiber<unknown, unknown>

/** A handle on a background fiber. */
export interface Task {
  /** Resolves when the fiber has ended, whatever its exit. */
  readonly done: Promise<void>
  interrupt(): void
}

/** Starts an effect from outside any fiber. */
export type Run = (effect: Effect.Effect<unknown, unknown>) => Task

/** Calls `f` with the current fiber. */
export const withFiber: <A, E, R>(f: (fiber: AnyFiber) => Effect.Effect<A, E, R>) => Effect.Effect<A, E, R> =
  Effect.withFiber

/** Interrupts a fiber without waiting for it. */
export const interrupt = (fiber: AnyFiber): void => fiber.interruptUnsafe()

/** Whether an interruption would stop the fiber now. Effect has no public way to ask. */
export const isInterruptible = (fiber: AnyFiber): boolean =>
  (fiber as { interruptible?: boolean }).interruptible !== false

/** Whether the fiber waits for children uninterruptibly. No race does so on Effect 4. */
export const hasChildren = (_fiber: AnyFiber): boolean => false

/** The key of the scheduler that a `StepObserver` wraps, shared by all copies of this package. */
const INNER = Symbol.for("effect-memcached/scheduler")

/** A scheduler that calls `beforeStep` before each fiber step. It replaces another `StepObserver` and does not nest. */
class StepObserver implements Scheduler.Scheduler {
  readonly executionMode: "sync" | "async"
  readonly [INNER]: Scheduler.Scheduler

  /** @param shared The dispatcher to reuse under `runSync`, which runs only the tasks of its own fiber's dispatcher. */
  constructor(
    inner: Scheduler.Scheduler,
    private readonly shared: Scheduler.SchedulerDispatcher | undefined,
    private readonly beforeStep?: (fiber: AnyFiber) => void
  ) {
    this[INNER] = (inner as Partial<StepObserver>)[INNER] ?? inner
    this.executionMode = inner.executionMode
  }

  shouldYield(fiber: AnyFiber): boolean {
    this.beforeStep?.(fiber)
    return this[INNER].shouldYield(fiber)
  }

  makeDispatcher(): Scheduler.SchedulerDispatcher {
    return this.shared ?? this[INNER].makeDispatcher()
  }
}

/** A snapshot of a fiber's services, clock, logger and async context. It stays valid after the fiber has ended. */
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
    const scheduler = new StepObserver(this.scheduler, this.dispatcher, beforeStep)
    return this.resource.runInAsyncScope(() => Effect.runForkWith(context)(effect, { scheduler }))
  }
}

/** The source of a command's context: the calling fiber, or a context that was captured from it. */
export type ContextSource = AnyFiber | CapturedContext

/** Wraps a fiber as a `Task`. */
export const taskOf = (fiber: AnyFiber): Task => ({
  done: new Promise((resolve) => fiber.addObserver(() => resolve())),
  interrupt: () => interrupt(fiber)
})

/** Makes a `Run` with the caller's services, clock and logger. The effects that it starts are always interruptible. */
export const runner: Effect.Effect<Run> = Effect.map(
  Effect.context<never>(),
  (context) => (effect) => taskOf(Effect.runForkWith(context)(effect))
)

/** Starts a child of the calling fiber, which is as interruptible as its parent is now. */
export const forkChild = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<Fiber.Fiber<A, E>, never, R> =>
  Effect.forkChild(effect, { uninterruptible: "inherit" })
