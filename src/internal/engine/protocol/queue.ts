/** The FIFO queue in which the engine keeps requests, and the pages of a key listing. */

/** Its `shift` takes amortized constant time. `Array.prototype.shift` is linear on long arrays. */
export class Queue<A> {
  private items: Array<A | undefined> = []
  private head = 0
  private tail = 0

  get length(): number {
    return this.tail - this.head
  }

  /** The item at `index`, counted from the oldest. */
  peek(index = 0): A | undefined {
    return this.items[this.head + index]
  }

  push(item: A): void {
    this.items[this.tail++] = item
  }

  toArray(): Array<A> {
    return this.items.slice(this.head, this.tail) as Array<A>
  }

  /** Removes and returns the items that match. `matches` must not change the queue. */
  remove(matches: (item: A) => boolean): Array<A> {
    const [removed, kept]: [Array<A>, Array<A>] = [[], []]
    for (const item of this.toArray()) (matches(item) ? removed : kept).push(item)
    this.items = kept
    this.head = 0
    this.tail = kept.length
    return removed
  }

  shift(): A | undefined {
    if (this.head === this.tail) return undefined
    const item = this.items[this.head]
    this.items[this.head++] = undefined
    if (this.head >= 1024 && this.head >= this.length) {
      this.items = this.items.slice(this.head, this.tail)
      this.tail -= this.head
      this.head = 0
    }
    return item
  }
}
