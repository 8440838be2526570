/** The fiber of a lookup. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import { contextOf, makeTag } from "../../effect/core.js"
import { type AnyFiber, type CapturedContext, interrupt, isInterruptible, isRacing } from "../../effect/fibers.js"
import type { Tag } from "../../effect/types.js"
import { setTimeout } from "../../engine/clock.js"
import { globalName } from "../../engine/global.js"

/** Milliseconds between two looks at a lookup that could not be interrupted. */
const INTERRUPT_RETRY = 20

/** The lookup that a fiber runs in. */
export const CurrentLookup: Tag<LookupFiber> = makeTag(globalName("Lookup"))

/** One run of a lookup. Its fiber and its forks may be kept for long, so once it has ended it holds nothing more. */
export class LookupFiber {
  fiber: AnyFiber | undefined = undefined
  /** Whether it waits for another process, if only through other lookups. */
  blocked = false
  private interruption: "none" | "deferred" | "due" | "sent" | "tooLate" = "none"
  private scope: Scope.Scope | undefined = undefined
  private usesScope = false
  private isOrphan = false
  private onEnd: ((exit: Exit.Exit<unknown, unknown> | undefined) => void) | undefined = undefined

  /** @param inBatch Whether it hands its requests to its caller's batch. */
  constructor(readonly inBatch: boolean) {}

  get isRunning(): boolean {
    return this.onEnd !== undefined
  }

  /** Whether it has been told to stop, but may be acquiring a resource in its caller's scope. */
  get mayBeAcquiring(): boolean {
    if (!this.isRunning || this.interruption === "none" || this.scope === undefined) return false
    return Option.getOrUndefined(Context.getOption(contextOf(this.fiber!), Scope.Scope)) === this.scope
  }

  /** @param onEnd Gets no exit if the lookup was stopped. */
  start<A, E>(
    lookup: Effect.Effect<A, E>,
    captured: CapturedContext,
    services: Context.Context<never>,
    onEnd: (exit: Exit.Exit<A, E> | undefined) => void
  ): void {
    this.onEnd = onEnd as typeof this.onEnd
    // Effect 3 would log a failure that ends a fiber as unhandled.
    this.fiber = captured.fork(
      Effect.exit(lookup),
      Context.add(this.withScopeProxy(services, captured), CurrentLookup, this),
      this.beforeStep
    )
    this.fiber.addObserver(this.end)
  }

  /**
   * Tells whether the fiber is now on its way out. An uninterruptible lookup keeps its result, which Effect drops if an
   * interruption is pending as the region ends. So that is held back until the lookup has left it, and still goes on.
   * Not so if it uses its caller's scope, which is about to release what the lookup has acquired.
   */
  requestInterrupt(): boolean {
    const { fiber, interruption } = this
    if (fiber === undefined || !this.isRunning || interruption === "sent" || interruption === "tooLate") return false
    if (this.usesScope || interruption === "due" || isInterruptible(fiber) || isRacing(fiber)) {
      this.interruption = "sent"
      interrupt(fiber)
      return true
    }
    this.interruption = "deferred"
    setTimeout(() => this.requestInterrupt(), INTERRUPT_RETRY).unref()
    return false
  }

  /** Notes that its caller has gone. It may go on only while it keeps off that caller's scope. Tells as `requestInterrupt` does. */
  orphan(): boolean {
    this.isOrphan = true
    return this.usesScope && this.requestInterrupt()
  }

  /** A value that is in must not be lost while it is encoded. */
  readonly onValue = (): void => void (this.interruption = "tooLate")

  /** Effect does not tell who adds a finalizer to a scope, so the lookup gets a proxy that does. */
  private withScopeProxy(services: Context.Context<never>, captured: CapturedContext): Context.Context<never> {
    const scope = Context.getOption(contextOf(captured), Scope.Scope)
    if (Option.isNone(scope)) return services
    const get = (target: Scope.Scope, name: string | symbol): unknown => {
      this.usesScope = true
      if (this.isOrphan) this.requestInterrupt()
      return Reflect.get(target, name)
    }
    this.scope = new Proxy(scope.value, { get })
    return Context.add(services, Scope.Scope, this.scope)
  }

  /** Also sees the steps of the lookup's forks, though none before its own first. */
  private readonly beforeStep = (fiber: AnyFiber): void => {
    this.fiber ??= fiber
    if (this.interruption === "deferred" && fiber === this.fiber && isInterruptible(fiber)) this.interruption = "due"
  }

  private readonly end = (outer: Exit.Exit<unknown, unknown>): void => {
    const exit = outer._tag === "Success" ? outer.value as Exit.Exit<unknown, unknown> : outer
    const onEnd = this.onEnd!
    this.onEnd = this.scope = undefined
    onEnd(this.interruption === "sent" && exit._tag === "Failure" ? undefined : exit)
  }
}
