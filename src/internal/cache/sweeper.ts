/** Deletes the pieces that no entry lists any more. With a long `staleIfError`, they would fill the server. */
import * as Effect from "effect/Effect"
import { Buffer } from "node:buffer"
import { UPKEEP, VIEW } from "../command/extras.js"
import { Loan, withFiber } from "../effect/fibers.js"
import type { Send } from "../service/send.js"
import type { Execute } from "../service/types.js"
import { outcomeOfViewed, valueIn, type View, type Viewed } from "../service/view.js"
import { type Entry, listIn } from "./entry.js"
import type { Pieces } from "./pieces.js"

/** No caller waits for it. What it fails to delete still expires. */
export class Sweeper {
  constructor(
    private readonly execute: Execute,
    private readonly send: Send,
    private readonly view: View<Entry>,
    private readonly pieces: Pieces
  ) {}

  /** Deletes the pieces of a list, unless the slot has it. A list that has left its slot never comes back. */
  sweep(slot: string, list: Uint8Array | undefined, loan: Loan): void {
    const keys = list === undefined ? [] : this.pieces.keysOf(list)
    if (keys.length === 0) return
    this.send([this.read(slot)], loan, ([outcome]) => {
      const current = listIn(valueIn(outcome!))
      if (outcome!._tag === "Failure" || (current !== undefined && Buffer.compare(current, list!) === 0)) return
      this.send(keys.map((key) => ({ _tag: "Delete", key, groupKey: slot, [UPKEEP]: true })), loan, () => {})
    })
  }

  /** Runs a write of those slots. A read just ahead of it, in the same round trip, shows which lists it replaces. */
  around<E>(slots: ReadonlyArray<string>, write: Effect.Effect<void, E>): Effect.Effect<void, E> {
    if (this.pieces.maxValueSize === 0) return write
    return withFiber((fiber) => {
      const loan = new Loan(fiber)
      const reads = slots.map((slot) =>
        loan.fork(Effect.withTracerEnabled(outcomeOfViewed(this.execute, this.read(slot)), false))
      )
      const sweepAll = (): void =>
        reads.forEach((read, index) =>
          read.addObserver((exit) =>
            exit._tag === "Success" && this.sweep(slots[index]!, listIn(valueIn(exit.value)), loan)
          )
        )
      return Effect.ensuring(write, Effect.sync(sweepAll))
    })
  }

  private read(key: string): Viewed {
    return { _tag: "Gets", key, [UPKEEP]: true, [VIEW]: this.view }
  }
}
