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
const RETRY = 20

/** The lookup that a fiber runs in. */
export const CurrentLookup: Tag<LookupFiber> = makeTag(globalName("Lookup"))

/** One run of a lookup. Its fiber and its forks may be kept for long, so once it has ended it holds nothing more. */
export class LookupFiber {
  fiber: AnyFiber | undefined = undefined
  /** Whether it waits for another process, if only through other lookups. */
  blocked = false
  private stopping: "no" | "heldBack" | "regionOver" | "sent" | "tooLate" = "no"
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
    if (!this.isRunning || this.stopping === "no" || this.scope === undefined) return false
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
      Context.add(this.watchingScope(services, captured), CurrentLookup, this),
      this.beforeStep
    )
    this.fiber.addObserver(this.end)
  }

  /**
   * Tells whether the fiber is now on its way out. An uninterruptible lookup keeps its result, which Effect drops if an
   * interruption is pending as the region ends. So that is held back until the lookup has left it, and still goes on.
   * Not so if it uses its caller's scope, which is about to release what the lookup has acquired.
   */
  stop(): boolean {
    const { fiber, stopping } = this
    if (fiber === undefined || !this.isRunning || stopping === "sent" || stopping === "tooLate") return false
    if (this.usesScope || stopping === "regionOver" || isInterruptible(fiber) || isRacing(fiber)) {
      this.stopping = "sent"
      interrupt(fiber)
      return true
    }
    this.stopping = "heldBack"
    setTimeout(() => this.stop(), RETRY).unref()
    return false
  }

  /** Notes that its caller has gone. It may go on only while it keeps off that caller's scope. Tells as `stop` does. */
  orphan(): boolean {
    this.isOrphan = true
    return this.usesScope && this.stop()
  }

  /** A value that is in must not be lost while it is encoded. */
  readonly onValue = (): void => void (this.stopping = "tooLate")

  /** Effect does not tell who adds a finalizer to a scope, so the lookup gets a proxy that does. */
  private watchingScope(services: Context.Context<never>, captured: CapturedContext): Context.Context<never> {
    const scope = Context.getOption(contextOf(captured), Scope.Scope)
    if (Option.isNone(scope)) return services
    const get = (target: Scope.Scope, name: string | symbol): unknown => {
      this.usesScope = true
      if (this.isOrphan) this.stop()
      return Reflect.get(target, name)
    }
    this.scope = new Proxy(scope.value, { get })
    return Context.add(services, Scope.Scope, this.scope)
  }

  /** Also sees the steps of the lookup's forks, though none before its own first. */
  private readonly beforeStep = (fiber: AnyFiber): void => {
    this.fiber ??= fiber
    if (this.stopping === "heldBack" && fiber === this.fiber && isInterruptible(fiber)) this.stopping = "regionOver"
  }

  private readonly end = (outer: Exit.Exit<unknown, unknown>): void => {
    const exit = outer._tag === "Success" ? outer.value as Exit.Exit<unknown, unknown> : outer
    const onEnd = this.onEnd!
    this.onEnd = this.scope = undefined
    onEnd(this.stopping === "sent" && exit._tag === "Failure" ? undefined : exit)
  }
}
