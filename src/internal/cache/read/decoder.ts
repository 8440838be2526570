/** Decodes the entries that have been read, and judges their age. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { DecodeError } from "../../../MemcachedError.js"
import type { Payload } from "../../codec/eagerCodec.js"
import { catchAll, nowIn } from "../../effect/core.js"
import { isReady } from "../../effect/eager.js"
import type { AnyFiber } from "../../effect/fibers.js"
import type { Sweeper } from "../entry/chunkCollector.js"
import type { Pieces } from "../entry/chunks.js"
import type { Cached, Entry } from "../entry/entry.js"
import { type Problem, unanswered, type Want, type Wants } from "../keyRequest.js"
import type { Local } from "../local.js"
import type { Settings } from "../settings.js"

/** Opens the entries of one cache. */
export class Opener<K, A> {
  constructor(
    private readonly settings: Settings<K, A, unknown>,
    private readonly pieces: Pieces,
    private readonly sweeper: Sweeper,
    private readonly local: Local<A> | undefined
  ) {}

  /** Gives the wants that their entries do not answer. */
  open(wants: Wants<K, A>, fiber: AnyFiber): Effect.Effect<Wants<K, A>> {
    let clock: number | undefined
    const slow: Array<Effect.Effect<void>> = []
    for (const want of wants) {
      const { cached, foreign } = want.entry ?? NOTHING
      want.old = undefined
      want.flaw = foreign === undefined ? undefined : notAnEntry(want.slot, foreign)
      if (cached === undefined || want.forced) continue
      const now = clock ??= nowIn(fiber)
      if (now >= cached.freshUntil + this.settings.keepFor) continue
      if (cached.isList) this.sweeper.note(want.slot, want.list, fiber)
      const read = cached.isList ? this.decodePieces(want, cached, now) : this.decode(want, cached, cached, now)
      if (!isReady(read)) slow.push(catchAll(read, (error) => Effect.sync(() => void (want.flaw = error))))
    }
    if (slow.length === 0) return Effect.succeed(unanswered(wants))
    const decoded = slow.length === 1 ? slow[0]! : Effect.all(slow, { concurrency: this.settings.concurrency })
    return Effect.map(decoded, () => unanswered(wants))
  }

  private decode(want: Want<K, A>, payload: Payload, cached: Cached, now: number): Effect.Effect<void, Problem> {
    const read = this.settings.eager.read(want.slot, payload)
    if (!isReady(read)) return Effect.map(read, (value) => this.take(want, value, cached, now))
    this.take(want, read.value, cached, now)
    return Exit.void
  }

  private decodePieces(want: Want<K, A>, cached: Cached, now: number): Effect.Effect<void, Problem> {
    return Effect.flatMap(
      this.pieces.join(want.slot, cached),
      (payload) => payload === undefined ? Effect.void : this.decode(want, payload, cached, now)
    )
  }

  private take(want: Want<K, A>, value: A, { freshUntil }: Cached, now: number): void {
    if (now < freshUntil) {
      want.answer(value)
      return this.local?.put(want, freshUntil)
    }
    want.old = { value, freshUntil, servable: now < freshUntil + this.settings.staleFor }
  }
}

const NOTHING: Partial<Entry> = {}

const notAnEntry = (key: string, flags: number): DecodeError =>
  new DecodeError({ key, flags, reason: "it is not a cache entry of version 1" })
