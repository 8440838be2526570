/** The state that one atomic update (a `modify` call) shares with the queue of its item. See `queue.ts`. */

/** Milliseconds that an update may hold up others between its read and its write. Doubles each time it is exceeded. */
export const INITIAL_HOLD_TIMEOUT = 100

/** After this many aborted writes an update stops coalescing, so that other updates cannot starve it. */
const MAX_ABORTS = 3

/** Identifies an update to its queue, across all of its attempts. */
export class Ticket {
  /** Leaves the queue. Set only while the update is waiting there, or is the active one. */
  leave: (() => void) | undefined
  /** Whether the update may read other updates' buffered writes, and have its own write buffered. */
  mayCoalesce = true
  /** Whether the update read a buffered value. Its result counts only once that value is stored. */
  dirtyRead = false
  /** Whether the value of that dirty read has been stored. Set in answer to the update's second, confirming read. */
  readConfirmed = false
  /** Whether the write was rejected because of another update in this client, which is not counted as a conflict. */
  writeAborted = false
  /** Whether the update has written since its read. An unbuffered write makes the queue's copy of the item stale. */
  writeIssued = false
  /** Whether the call has returned, failed or been interrupted. */
  ended = false
  /** The update's current limit on holding up others, in milliseconds. */
  holdTimeout: number = INITIAL_HOLD_TIMEOUT
  private aborts = 0

  /** Records that the write was rejected because of another update in this client. */
  abortWrite(): void {
    this.writeAborted = true
    if (++this.aborts >= MAX_ABORTS) this.mayCoalesce = false
  }

  /** Records that the queue moved on without this update. Its next attempt runs alone, with twice the time. */
  onHoldTimeout(): void {
    this.mayCoalesce = false
    this.holdTimeout *= 2
  }

  end(): void {
    this.ended = true
    this.leave?.()
  }
}
