/**
 * Stops a lookup, and lets an uninterruptible one keep its result. Effect drops that result if an interruption is
 * pending when the region ends. So the interruption is held back until the lookup has left that region, and
 * still goes on.
 */
import { type AnyFiber, interrupt, isInterruptible, isRacing } from "../effect/fibers.js"
import { setTimeout } from "../engine/clock.js"

/** Milliseconds between two looks at a lookup that could not be interrupted. */
const RETRY = 20

/** The way to stop one lookup. */
export class Brake {
  state: "off" | "heldBack" | "regionOver" | "sent" | "ended" = "off"

  /** Tells whether the fiber is now on its way out. */
  apply(fiber: AnyFiber): boolean {
    if (this.state === "sent" || this.state === "ended") return false
    if (this.state === "regionOver" || isInterruptible(fiber) || isRacing(fiber)) {
      this.state = "sent"
      interrupt(fiber)
      return true
    }
    this.state = "heldBack"
    setTimeout(() => this.apply(fiber), RETRY).unref()
    return false
  }

  /** Runs before each step of the lookup's fiber. */
  beforeStep(fiber: AnyFiber): void {
    if (this.state === "heldBack" && isInterruptible(fiber)) this.state = "regionOver"
  }
}
