import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Listing } from "../command/backend.js"
import { failureOf } from "../command/failure.js"
import type { Server } from "../engine/cluster/server.js"
import { CLOSED, fault, type Listed, type Reply } from "../engine/protocol/reply.js"
import { type Receiver, Request } from "../engine/protocol/request.js"
import type { Channel } from "../engine/transport/channel.js"
import { pause } from "./pause.js"

/** Reading pauses at the first count. The second is for sockets that cannot pause. */
const [PAUSE_AT, FAIL_AT] = [4096, 1_000_000]

/** The server runs one crawl at a time. */
const isBusy = (reply: Reply): boolean => reply.kind === "refusal" && /^BUSY|try again later/.test(reply.reason)

/** One server's `lru_crawler metadump`, which needs a connection to itself, read at the consumer's pace. */
class Dump implements Receiver {
  private channel: Channel | undefined
  private readonly listed: Array<Listed> = []
  private outcome: Reply | undefined
  private readonly news = Effect.unsafeMakeLatch()
  private readonly busyUntil: number
  private readonly journey: { server: string; sent: boolean }
  private stopped = false

  constructor(server: Server, timeout: number) {
    this.journey = { server: server.name, sent: false }
    this.busyUntil = performance.now() + timeout
    server.reserve((channel) => {
      if ("kind" in channel) return this.receive(channel)
      this.channel = channel
      if (this.stopped) channel.abort(CLOSED)
      else this.ask()
    })
  }

  abandoned(): boolean {
    return this.stopped
  }

  receive(reply: Reply, request?: Request): void {
    this.journey.sent ||= request?.sent === true
    if (reply.kind === "listed") this.listed.push(reply)
    else this.outcome = reply
    if (this.listed.length === PAUSE_AT) this.channel?.pause(true)
    if (this.listed.length === FAIL_AT) this.channel?.abort(fault("protocol", `over ${FAIL_AT} keys are left unread`))
    this.news.unsafeOpen()
  }

  stop(): void {
    this.stopped = true
    this.channel?.abort(CLOSED)
  }

  readonly pull: Effect.Effect<Chunk.Chunk<Listed>, Option.Option<Stream.Stream.Error<Listing>>> = Effect.suspend(
    () => {
      const { outcome } = this
      if (this.listed.length > 0) {
        this.channel?.pause(false)
        return Effect.succeed(Chunk.unsafeFromArray(this.listed.splice(0)))
      }
      if (outcome === undefined) {
        this.news.unsafeClose()
        return Effect.zipRight(this.news.await, this.pull)
      }
      if (isBusy(outcome) && performance.now() < this.busyUntil) {
        return pause(5 + Math.random() * 20).pipe(Effect.andThen(() => this.ask()), Effect.zipRight(this.pull))
      }
      return Effect.fail(
        outcome.kind === "ok" ? Option.none() : Option.some(failureOf(outcome, { _tag: "Keys" }, this.journey))
      )
    }
  )

  private ask(): void {
    this.outcome = undefined
    this.channel!.submit(new Request("dump").to(this))
  }
}

/** The items on one server. While another crawl runs there, it asks again for up to `timeout` milliseconds. */
export const dump = (server: Server, timeout: number): Listing =>
  Effect.acquireRelease(Effect.sync(() => new Dump(server, timeout)), (dump) => Effect.sync(() => dump.stop())).pipe(
    Effect.map((dump) => Stream.repeatEffectChunkOption(dump.pull)),
    Stream.unwrapScoped
  )
