/** How long the others wait for an update to come back with its write, at first. In milliseconds. */
export const PATIENCE = 100

/** An update that has started again so often for another's sake stops sharing, so that it is sure to get through. */
const MAX_SETBACKS = 3

/** What an update and the line of its item know of each other. It lasts for all the update's attempts. */
export class Ticket {
  /** Leaves the line that it is in, if it is in one. */
  leave: (() => void) | undefined
  /** Whether it may be shown what others are about to write, and they what it is. */
  shares = true
  /** Whether it was shown what another is about to write. Then nothing that it makes of that counts until that is stored. */
  provisional = false
  /** The answer to a second read by a provisional one: whether what it was shown has been stored. */
  upheld = false
  /** Whether its write was refused for another's sake, and not for a race with another client. */
  wronged = false
  /** Whether it has made a write that the line has no part in. */
  wrote = false
  ended = false
  patience: number = PATIENCE
  private setbacks = 0

  /** Notes that its write has come to nothing for another's sake. */
  setBack(): void {
    this.wronged = true
    if (++this.setbacks >= MAX_SETBACKS) this.shares = false
  }

  /** Notes that the line has gone on without it. Next time it goes alone, and gets longer. */
  overtake(): void {
    this.shares = false
    this.patience *= 2
  }

  end(): void {
    this.ended = true
    this.leave?.()
  }
}
