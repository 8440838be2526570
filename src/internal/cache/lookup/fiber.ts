/** Runs a lookup in a fiber of its own, and interrupts it without losing a finished value or leaking a resource. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import { contextOf, makeTag } from "../../effect/core.js"
import { type AnyFiber, type CapturedContext, hasChildren, interrupt, isInterruptible } from "../../effect/fibers.js"
import type { Tag } from "../../effect/types.js"
import { setTimeout } from "../../engine/clock.js"
import { globalName } from "../../engine/global.js"

/** Milliseconds between two attempts to interrupt a lookup that is uninterruptible. */
const INTERRUPT_RETRY = 20

/** The lookup that a fiber runs in. It shows that a cache call is nested in a lookup. */
export const CurrentLookup: Tag<LookupFiber> = makeTag(globalName("Lookup"))

/** One run of a lookup. Its fiber and its forks may be retained for long, so it drops its references when it ends. */
export class LookupFiber {
  fiber: AnyFiber | undefined = undefined
  /** Whether it waits for another process, directly or through other lookups. */
  waitsOnOtherProcess = false
  private interruption: "none" | "deferred" | "due" | "sent" | "tooLate" = "none"
  private scope: Scope.Scope | undefined = undefined
  private usesScope = false
  private isOrphan = false
  private onEnd: ((exit: Exit.Exit<unknown, unknown> | undefined) => void) | undefined = undefined

  /** @param inRequestBatch Whether it forwards its requests to its caller's batch. */
  constructor(readonly inRequestBatch: boolean) {}

  get isRunning(): boolean {
    return this.onEnd !== undefined
  }

  /** Whether it was asked to stop, but may still be acquiring a resource in its caller's scope. */
  get mayBeAcquiring(): boolean {
    if (!this.isRunning || this.interruption === "none" || this.scope === undefined) return false
    return Option.getOrUndefined(Context.getOption(contextOf(this.fiber!), Scope.Scope)) === this.scope
  }

  /** @param onEnd Gets no exit if the lookup was interrupted. */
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
   * Returns whether the fiber has now been interrupted. Effect drops an uninterruptible region's result if an
   * interruption is pending at its end. So the interruption is deferred until the lookup has left the region and is
   * still running. A lookup that uses its caller's scope is interrupted at once, since that scope is about to release
   * its resources.
   */
  requestInterrupt(): boolean {
    const { fiber, interruption } = this
    if (fiber === undefined || !this.isRunning || interruption === "sent" || interruption === "tooLate") return false
    if (this.usesScope || interruption === "due" || isInterruptible(fiber) || hasChildren(fiber)) {
      this.interruption = "sent"
      interrupt(fiber)
      return true
    }
    this.interruption = "deferred"
    setTimeout(() => this.requestInterrupt(), INTERRUPT_RETRY).unref()
    return false
  }

  /** Its caller has left, so any use of that caller's scope interrupts it. Returns whether that has happened. */
  orphan(): boolean {
    this.isOrphan = true
    return this.usesScope && this.requestInterrupt()
  }

  /** Once the lookup has returned a value, an interruption must not lose that during encoding. */
  readonly onValue = (): void => void (this.interruption = "tooLate")

  /** Effect does not report who adds a finalizer to a scope, so the lookup gets a proxy that detects any use. */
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

  /** Also runs for the steps of the lookup's forks, but the first step is always the lookup's own. */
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
