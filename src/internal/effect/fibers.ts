/** Inspects, interrupts and forks fibers from callback code, on Effect 3. */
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
  Effect.withFiberRuntime

/** Interrupts a fiber without waiting for it. */
export const interrupt = (fiber: AnyFiber): void => fiber.unsafeInterruptAsFork(fiber.id())

/** Reads a private field. Effect exposes the flags only through an effect, which takes a further fiber step. */
const flagsOf = (fiber: AnyFiber): RuntimeFlags.RuntimeFlags =>
  (fiber as AnyFiber & { readonly currentRuntimeFlags: RuntimeFlags.RuntimeFlags }).currentRuntimeFlags

/** Whether an interruption would stop the fiber now. */
export const isInterruptible = (fiber: AnyFiber): boolean => RuntimeFlags.interruptible(flagsOf(fiber))

/** Whether the fiber has children. `Effect.timeout` awaits its own uninterruptibly, but forwards an interruption. */
export const hasChildren = (fiber: AnyFiber): boolean =>
  ((fiber as { _children?: Set<unknown> | null })._children?.size ?? 0) > 0

/** The key of the scheduler that a `StepObserver` wraps, shared by all copies of this package. */
const INNER = Symbol.for("effect-memcached/scheduler")

/** A scheduler that calls `beforeStep` before each fiber step. It replaces another `StepObserver` and does not nest. */
class StepObserver implements Scheduler.Scheduler {
  readonly [INNER]: Scheduler.Scheduler

  constructor(inner: Scheduler.Scheduler, private readonly beforeStep: (fiber: AnyFiber) => void) {
    this[INNER] = (inner as Partial<StepObserver>)[INNER] ?? inner
  }

  shouldYield(fiber: AnyFiber): number | false {
    this.beforeStep(fiber)
    return this[INNER].shouldYield(fiber)
  }

  scheduleTask(...task: Parameters<Scheduler.Scheduler["scheduleTask"]>): void {
    this[INNER].scheduleTask(...task)
  }
}

/** Drops the ancestors' values that each FiberRef retains, or a long chain of forks would take quadratic memory. */
const withoutHistory = (refs: FiberRefs.FiberRefs): FiberRefs.FiberRefs =>
  refs.locals.get(FiberRef.currentContext)?.[8] === undefined
    ? refs
    : FiberRefs.unsafeMake(new Map(Array.from(refs.locals, ([ref, [newest]]) => [ref, [newest]])))

/** A snapshot of a fiber's services, clock, logger and async context. It stays valid after the fiber has ended. */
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
    const scheduler = beforeStep && new StepObserver(this.scheduler, beforeStep)
    return this.resource.runInAsyncScope(() => Runtime.runFork(runtime, effect, { scheduler }))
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
  Effect.runtime<never>(),
  (runtime) => (effect) => taskOf(Runtime.runFork(runtime, Effect.interruptible(Effect.ignore(effect))))
)

/** Starts a child of the calling fiber, which is as interruptible as its parent is now. */
export const forkChild: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<Fiber.RuntimeFiber<A, E>, never, R> =
  Effect.fork
