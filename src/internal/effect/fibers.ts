/** Looking at fibers and starting them, in Effect 3. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as FiberRefs from "effect/FiberRefs"
import * as Runtime from "effect/Runtime"
import * as RuntimeFlags from "effect/RuntimeFlags"
import type * as Scheduler from "effect/Scheduler"
import { AsyncResource } from "node:async_hooks"

/** A running fiber. */
export type AnyFiber = Fiber.RuntimeFiber<unknown, unknown>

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
  Effect.withFiberRuntime

/** Tells a fiber to stop, and does not wait for it. */
export const interrupt = (fiber: AnyFiber): void => fiber.unsafeInterruptAsFork(fiber.id())

/** Effect gives these out only through an effect, a turn later. */
const flagsOf = (fiber: AnyFiber): RuntimeFlags.RuntimeFlags =>
  (fiber as AnyFiber & { readonly currentRuntimeFlags: RuntimeFlags.RuntimeFlags }).currentRuntimeFlags

/** Whether an interruption would stop the fiber now. */
export const isInterruptible = (fiber: AnyFiber): boolean => RuntimeFlags.interruptible(flagsOf(fiber))

/** Whether the fiber waits for children. `Effect.timeout` does so uninterruptibly, and passes an interruption on. */
export const isRacing = (fiber: AnyFiber): boolean =>
  ((fiber as { _children?: Set<unknown> | null })._children?.size ?? 0) > 0

/** Holds the scheduler below a `Watching`, of whichever copy of this package. */
const BELOW = Symbol.for("effect-memcached/scheduler")

/** A scheduler that tells of each step. Of several that are nested, only the last is of use. */
class Watching implements Scheduler.Scheduler {
  readonly [BELOW]: Scheduler.Scheduler

  constructor(below: Scheduler.Scheduler, private readonly beforeStep: (fiber: AnyFiber) => void) {
    this[BELOW] = (below as Partial<Watching>)[BELOW] ?? below
  }

  shouldYield(fiber: AnyFiber): number | false {
    this.beforeStep(fiber)
    return this[BELOW].shouldYield(fiber)
  }

  scheduleTask(...task: Parameters<Scheduler.Scheduler["scheduleTask"]>): void {
    this[BELOW].scheduleTask(...task)
  }
}

/** A fiber lists the values of all its ancestors, so a long chain of forks would take quadratic memory. */
const withoutHistory = (refs: FiberRefs.FiberRefs): FiberRefs.FiberRefs =>
  refs.locals.get(FiberRef.currentContext)?.[8] === undefined
    ? refs
    : FiberRefs.unsafeMake(new Map(Array.from(refs.locals, ([ref, [newest]]) => [ref, [newest]])))

/** What a fiber has at one moment: its services, clock, logger and async context. They stay when it goes on, or ends. */
export class CapturedContext {
  readonly currentContext: AnyFiber["currentContext"]
  readonly currentDefaultServices: AnyFiber["currentDefaultServices"]
  private readonly scheduler: Scheduler.Scheduler
  private readonly refs: FiberRefs.FiberRefs
  private readonly flags: RuntimeFlags.RuntimeFlags
  private readonly resource = new AsyncResource("effect-memcached")

  constructor(fiber: AnyFiber) {
    this.currentContext = fiber.currentContext
    this.currentDefaultServices = fiber.currentDefaultServices
    this.scheduler = fiber.currentScheduler
    this.refs = withoutHistory(fiber.getFiberRefs())
    this.flags = RuntimeFlags.disable(
      RuntimeFlags.enable(flagsOf(fiber), RuntimeFlags.Interruption),
      RuntimeFlags.WindDown
    )
  }

  /** Starts an effect at once, in a fiber that has no parent. @param beforeStep Runs before each of its steps. */
  fork<A, E>(
    effect: Effect.Effect<A, E>,
    context: Context.Context<never> = this.currentContext,
    beforeStep?: (fiber: AnyFiber) => void
  ): Fiber.RuntimeFiber<A, E> {
    const runtime = Runtime.make({ context, fiberRefs: this.refs, runtimeFlags: this.flags })
    const scheduler = beforeStep && new Watching(this.scheduler, beforeStep)
    return this.resource.runInAsyncScope(() => Runtime.runFork(runtime, effect, { scheduler }))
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
  Effect.runtime<never>(),
  (runtime) => (effect) => taskOf(Runtime.runFork(runtime, Effect.interruptible(Effect.ignore(effect))))
)
