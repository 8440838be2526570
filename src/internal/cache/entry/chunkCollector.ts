/** Removes the pieces that no entry lists any more. With a long `staleIfError`, they would fill the server. */
import * as Duration from "effect/Duration"
import { Buffer } from "node:buffer"
import { INTERNAL, VIEW } from "../../command/extras.js"
import { CapturedContext, type Sender } from "../../effect/fibers.js"
import { setTimeout } from "../../engine/clock.js"
import type { Send } from "../../service/send.js"
import { foundIn, type View } from "../../service/view.js"
import { Lru } from "../lru.js"
import type { Pieces } from "./chunks.js"
import { type Entry, listIn } from "./entry.js"

/** For so many milliseconds replaced pieces stay, for the readers that have just read their list. */
const GRACE = 2000

/** They expire after this, in case the process ends first. */
const TTL = Duration.seconds(5)

const MAX_LISTS = 10_000

const isSame = (a: Uint8Array, b: Uint8Array | undefined): boolean => b !== undefined && Buffer.compare(a, b) === 0

/** It remembers the lists that pass by, since a write would have to download the whole entry to find one. */
export class Sweeper {
  private readonly lists = new Lru<Uint8Array>(MAX_LISTS)

  constructor(private readonly send: Send, private readonly view: View<Entry>, private readonly pieces: Pieces) {}

  /** Notes the list that a slot now has, if any. The one before may be left over. */
  note(entryKey: string, list: Uint8Array | undefined, by: Sender): void {
    const before = this.lists.peek(entryKey)
    if (list !== undefined) this.lists.set(entryKey, list)
    else if (before !== undefined) this.lists.delete(entryKey)
    if (before !== undefined && !isSame(before, list)) {
      this.sweep(entryKey, before, by instanceof CapturedContext ? by : new CapturedContext(by))
    }
  }

  /** Looks after a slot that has been written, or may have been. @param lists Those that it had, or was to get. */
  check(entryKey: string, by: Sender, ...lists: Array<Uint8Array | undefined>): void {
    for (const list of lists) if (list !== undefined) this.note(entryKey, list, by)
    this.note(entryKey, undefined, by)
  }

  /** Removes the pieces of a list, unless the slot has it. A list that has left its slot never comes back. */
  private sweep(entryKey: string, list: Uint8Array, captured: CapturedContext): void {
    const pieces = this.pieces.keysOf(list).map((key) => ({ key, groupKey: entryKey, [INTERNAL]: true }))
    if (pieces.length === 0) return
    this.send([{ _tag: "Gets", key: entryKey, [INTERNAL]: true, [VIEW]: this.view }], captured, ([outcome]) => {
      if (outcome!._tag === "Failure") return
      if (isSame(list, listIn(foundIn(outcome!)))) return this.note(entryKey, list, captured)
      this.send(pieces.map((piece) => ({ _tag: "Touch", ...piece, ttl: TTL })), captured, () => {})
      setTimeout(() => this.send(pieces.map((piece) => ({ _tag: "Delete", ...piece })), captured, () => {}), GRACE)
        .unref()
    })
  }
}
