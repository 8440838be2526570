/** Deletes chunks that no entry refers to any more. With a long `staleIfError`, they would fill the server. */
import * as Duration from "effect/Duration"
import { Buffer } from "node:buffer"
import { INTERNAL, VIEW } from "../../command/extras.js"
import { CapturedContext, type ContextSource } from "../../effect/fibers.js"
import { setTimeout } from "../../engine/clock.js"
import type { Send } from "../../service/send.js"
import { foundIn, type View } from "../../service/view.js"
import { Lru } from "../lru.js"
import type { Chunks } from "./chunks.js"
import { type Entry, manifestIn } from "./entry.js"

/** For how many milliseconds replaced chunks stay, for readers that have just read their manifest. */
const GRACE = 2000

/** Replaced chunks also get this `ttl`, in case the process ends before it deletes them. */
const TTL = Duration.seconds(5)

const MAX_MANIFESTS = 10_000

const isSame = (a: Uint8Array, b: Uint8Array | undefined): boolean => b !== undefined && Buffer.compare(a, b) === 0

/** Remembers the manifests that it sees, since a write would have to download the whole entry to find the old one. */
export class ChunkCollector {
  private readonly manifests = new Lru<Uint8Array>(MAX_MANIFESTS)

  constructor(private readonly send: Send, private readonly view: View<Entry>, private readonly chunks: Chunks) {}

  /** Records the manifest that an entry now has, if any. The one before may be garbage. */
  note(entryKey: string, manifest: Uint8Array | undefined, contextSource: ContextSource): void {
    const before = this.manifests.peek(entryKey)
    if (manifest !== undefined) this.manifests.set(entryKey, manifest)
    else if (before !== undefined) this.manifests.delete(entryKey)
    if (before !== undefined && !isSame(before, manifest)) {
      this.collect(
        entryKey,
        before,
        contextSource instanceof CapturedContext ? contextSource : new CapturedContext(contextSource)
      )
    }
  }

  /** Called after a write that may or may not have succeeded. @param manifests The entry's old and intended ones. */
  check(entryKey: string, contextSource: ContextSource, ...manifests: Array<Uint8Array | undefined>): void {
    for (const manifest of manifests) if (manifest !== undefined) this.note(entryKey, manifest, contextSource)
    this.note(entryKey, undefined, contextSource)
  }

  /** Deletes a manifest's chunks, unless the entry still has it. A manifest that was replaced never comes back. */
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
