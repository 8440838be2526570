/** The fiber of a lookup. */
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { makeTag } from "../effect/core.js"
import { type AnyFiber, interrupt, isInterruptible, isRacing, type Loan } from "../effect/fibers.js"
import type { Tag } from "../effect/types.js"
import { setTimeout } from "../engine/clock.js"
import { globalName } from "../engine/global.js"

/** Milliseconds between two looks at a lookup that could not be interrupted. */
const RETRY = 20

/** The lookup that a fiber runs in. */
export const Within: Tag<Work> = makeTag(globalName("Lookup"))

/** One run of a lookup. Its fiber and its forks may be kept for long, so once it has ended it holds nothing more. */
export class Work {
  fiber: AnyFiber | undefined = undefined
  /** Whether it waits for another process, if only through other lookups. */
  blocked = false
  private stopping: "no" | "heldBack" | "regionOver" | "sent" | "tooLate" = "no"
  private onEnd: ((exit: Exit.Exit<unknown, unknown> | undefined) => void) | undefined = undefined

  get isRunning(): boolean {
    return this.onEnd !== undefined
  }

  /** @param onEnd Gets no exit if the lookup was stopped. */
  start<A, E>(
    lookup: Effect.Effect<A, E>,
    loan: Loan,
    services: Context.Context<never>,
    onEnd: (exit: Exit.Exit<A, E> | undefined) => void
  ): void {
    this.onEnd = onEnd as typeof this.onEnd
    this.fiber = loan.fork(lookup, Context.add(services, Within, this), this.beforeStep)
    this.fiber.addObserver(this.end)
  }

  /**
   * Tells whether the fiber is now on its way out. An uninterruptible lookup keeps its result, which Effect drops if an
   * interruption is pending as the region ends. So that is held back until the lookup has left it, and still goes on.
   */
  stop(): boolean {
    const { fiber, stopping } = this
    if (fiber === undefined || !this.isRunning || stopping === "sent" || stopping === "tooLate") return false
    if (stopping === "regionOver" || isInterruptible(fiber) || isRacing(fiber)) {
      this.stopping = "sent"
      interrupt(fiber)
      return true
    }
    this.stopping = "heldBack"
    setTimeout(() => this.stop(), RETRY).unref()
    return false
  }

  /** A value that is in must not be lost while it is encoded. */
  readonly onValue = (): void => void (this.stopping = "tooLate")

  /** Also sees the steps of the lookup's forks, though none before its own first. */
  private readonly beforeStep = (fiber: AnyFiber): void => {
    this.fiber ??= fiber
    if (this.stopping === "heldBack" && fiber === this.fiber && isInterruptible(fiber)) this.stopping = "regionOver"
  }

  private readonly end = (exit: Exit.Exit<unknown, unknown>): void => {
    const onEnd = this.onEnd!
    this.onEnd = undefined
    onEnd(this.stopping === "sent" && exit._tag === "Failure" ? undefined : exit)
  }
}
