/** The priority queue behind the `deadline` option. */

/** An element of a `Heap`. */
export interface HeapEntry {
  /** The sort key, smallest first. It must not change while the entry is in a heap. */
  readonly deadlineAt: number
  /** The entry's position, which the heap maintains. */
  heapIndex: number
}

/** A binary min-heap, from which any entry can be removed in logarithmic time. */
export class Heap<A extends HeapEntry> {
  private readonly entries: Array<A> = []

  get first(): A | undefined {
    return this.entries[0]
  }

  add(entry: A): void {
    this.siftUp(entry, this.entries.length)
  }

  remove({ heapIndex }: A): void {
    const last = this.entries.pop()!
    if (heapIndex === this.entries.length) return
    this.siftUp(last, heapIndex)
    this.siftDown(last, last.heapIndex)
  }

  private siftUp(entry: A, index: number): void {
    while (index > 0) {
      const parentIndex = (index - 1) >> 1
      const parent = this.entries[parentIndex]!
      if (parent.deadlineAt <= entry.deadlineAt) break
      this.place(parent, index)
      index = parentIndex
    }
    this.place(entry, index)
  }

  private siftDown(entry: A, index: number): void {
    const { entries } = this
    for (let child = 2 * index + 1; child < entries.length; child = 2 * index + 1) {
      if (child + 1 < entries.length && entries[child + 1]!.deadlineAt < entries[child]!.deadlineAt) child++
      if (entries[child]!.deadlineAt >= entry.deadlineAt) break
      this.place(entries[child]!, index)
      index = child
    }
    this.place(entry, index)
  }

  private place(entry: A, index: number): void {
    this.entries[index] = entry
    entry.heapIndex = index
  }
}
