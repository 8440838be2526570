/** A bounded map that evicts the least recently used entry. */

interface Node<V> {
  readonly key: string
  value: V
  older: Node<V>
  newer: Node<V>
}

/** The order is a linked list, since a large `Map` slows down when one key is deleted and set again and again. */
export class Lru<V> {
  private readonly nodes = new Map<string, Node<V>>()
  /** The list's sentinel: the newest entry is its `older`, and the oldest its `newer`. */
  private readonly end = { key: "" } as Node<V>

  constructor(private readonly capacity: number) {
    this.end.older = this.end.newer = this.end
  }

  /** Reads a value without marking it as used. */
  peek(key: string): V | undefined {
    return this.nodes.get(key)?.value
  }

  get(key: string): V | undefined {
    const node = this.nodes.get(key)
    return node && this.link(unlink(node)).value
  }

  /** Returns the evicted value, if any. */
  set(key: string, value: V): V | undefined {
    const node = this.nodes.get(key)
    if (node !== undefined) this.link(unlink(node)).value = value
    else this.nodes.set(key, this.link({ key, value, older: this.end, newer: this.end }))
    return this.nodes.size > this.capacity ? this.delete(this.end.newer.key) : undefined
  }

  delete(key: string): V | undefined {
    const node = this.nodes.get(key)
    this.nodes.delete(key)
    return node && unlink(node).value
  }

  private link(node: Node<V>): Node<V> {
    node.newer = this.end
    node.older = this.end.older
    return node.older.newer = this.end.older = node
  }
}

const unlink = <V>(node: Node<V>): Node<V> => {
  node.older.newer = node.newer
  node.newer.older = node.older
  return node
}
