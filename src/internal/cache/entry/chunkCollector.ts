/** Removes the pieces that no entry lists any more. With a long `staleIfError`, they would fill the server. */
import * as Duration from "effect/Duration"
import { Buffer } from "node:buffer"
import { INTERNAL, VIEW } from "../../command/extras.js"
import { CapturedContext, type Sender } from "../../effect/fibers.js"
import { setTimeout } from "../../engine/clock.js"
import type { Send } from "../../service/send.js"
import { foundIn, type View } from "../../service/view.js"
import { Lru } from "../lru.js"
import type { Chunks } from "./chunks.js"
import { type Entry, manifestIn } from "./entry.js"

/** For so many milliseconds replaced pieces stay, for the readers that have just read their list. */
const GRACE = 2000

/** They expire after this, in case the process ends first. */
const TTL = Duration.seconds(5)

const MAX_MANIFESTS = 10_000

const isSame = (a: Uint8Array, b: Uint8Array | undefined): boolean => b !== undefined && Buffer.compare(a, b) === 0

/** It remembers the lists that pass by, since a write would have to download the whole entry to find one. */
export class ChunkCollector {
  private readonly manifests = new Lru<Uint8Array>(MAX_MANIFESTS)

  constructor(private readonly send: Send, private readonly view: View<Entry>, private readonly chunks: Chunks) {}

  /** Notes the list that a slot now has, if any. The one before may be left over. */
  note(entryKey: string, manifest: Uint8Array | undefined, sender: Sender): void {
    const before = this.manifests.peek(entryKey)
    if (manifest !== undefined) this.manifests.set(entryKey, manifest)
    else if (before !== undefined) this.manifests.delete(entryKey)
    if (before !== undefined && !isSame(before, manifest)) {
      this.collect(entryKey, before, sender instanceof CapturedContext ? sender : new CapturedContext(sender))
    }
  }

  /** Looks after a slot that has been written, or may have been. @param manifests Those that it had, or was to get. */
  check(entryKey: string, sender: Sender, ...manifests: Array<Uint8Array | undefined>): void {
    for (const manifest of manifests) if (manifest !== undefined) this.note(entryKey, manifest, sender)
    this.note(entryKey, undefined, sender)
  }

  /** Removes the pieces of a list, unless the slot has it. A list that has left its slot never comes back. */
  private collect(entryKey: string, manifest: Uint8Array, captured: CapturedContext): void {
    const chunks = this.chunks.keysOf(manifest).map((key) => ({ key, groupKey: entryKey, [INTERNAL]: true }))
    if (chunks.length === 0) return
    this.send([{ _tag: "Gets", key: entryKey, [INTERNAL]: true, [VIEW]: this.view }], captured, ([outcome]) => {
      if (outcome!._tag === "Failure") return
      if (isSame(manifest, manifestIn(foundIn(outcome!)))) return this.note(entryKey, manifest, captured)
      this.send(chunks.map((chunk) => ({ _tag: "Touch", ...chunk, ttl: TTL })), captured, () => {})
      setTimeout(() => this.send(chunks.map((chunk) => ({ _tag: "Delete", ...chunk })), captured, () => {}), GRACE)
        .unref()
    })
  }
}
