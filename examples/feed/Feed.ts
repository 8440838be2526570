// An activity feed: one item for each user, with a line of JSON for each activity, newest first.
import { Schema } from "@effect/schema"
import { Context, Data, Effect, Option, Predicate, Schedule } from "effect"
import { Codec, isRetryable, Key, Memcached } from "effect-memcached"
import * as StandaloneSchema from "effect-memcached/StandaloneSchema"

export const Activity = Schema.Struct({ text: Schema.String, at: Schema.Date })
export type Activity = typeof Activity.Type

const Line = Schema.parseJson(Activity)
const StatusCodec = StandaloneSchema.json(Activity)

export class FeedFull extends Data.TaggedError("FeedFull")<{ readonly user: string }> {}

/** A second client beside `Memcached`, for fire-and-forget writes. */
export class Udp extends Context.Tag("Udp")<Udp, Memcached>() {}

const feedKey = (user: string) => Key.escape(`feed:${user}`)
const statusKey = (user: string) => Key.escape(`status:${user}`)

/** Hashed in place of the key, so that a user's items share a server. Every command on them needs it. */
const group = (user: string) => ({ groupKey: Key.escape(`user:${user}`) })
const stored = (user: string) => ({ ...group(user), ttl: "1 day" } as const)

const backoff = Schedule.jittered(Schedule.exponential("10 millis"))

/** Retries a command only if it is idempotent or was never sent, so no write is doubled. The timeout spans all tries. */
const resilient = <A, E, R>(command: Effect.Effect<A, E, R>) =>
  command.pipe(Effect.retry({ while: isRetryable, times: 3, schedule: backoff }), Effect.timeout("2 seconds"))

export const post = (user: string, activity: Activity) =>
  Effect.flatMap(
    Schema.encode(Line)(activity),
    (line) =>
      resilient(Memcached.prepend(feedKey(user), `${line}\n`, group(user))).pipe(
        // `add`, because `set` would overwrite a feed that another caller has just created.
        Effect.catchTag("NotStored", () => resilient(Memcached.add(feedKey(user), `${line}\n`, stored(user)))),
        // If that caller won, prepend to its feed. The limit matters: a full item is refused as a missing one is.
        Effect.retry({ while: Predicate.isTagged("NotStored"), times: 2 }),
        Effect.catchTag("NotStored", () => new FeedFull({ user }))
      )
  )

const linesOf = (feed: string) => feed.match(/[^\n]*\n/g) ?? []

export const read = (user: string) =>
  resilient(Memcached.get(feedKey(user), group(user))).pipe(
    Effect.map(Option.match({ onNone: () => [], onSome: linesOf })),
    Effect.flatMap(Schema.decode(Schema.Array(Line)))
  )

/** Keeps the newest activities. Compare-and-swap fails with `Exists` if a post came after the read, so none is lost. */
export const trim = (user: string, keep: number) =>
  Effect.gen(function*() {
    const feed = yield* resilient(Codec.gets(Codec.string, feedKey(user), group(user)))
    if (Option.isNone(feed)) return
    const newest = linesOf(feed.value.value).slice(0, keep).join("")
    yield* resilient(Memcached.cas(feedKey(user), newest, feed.value.cas, stored(user)))
  }).pipe(
    Effect.retry({ while: Predicate.isTagged("Exists"), times: 5, schedule: backoff }),
    // It has expired or was evicted meanwhile.
    Effect.catchTag("NotFound", () => Effect.void)
  )

/** Does not wait for the server. A status may be lost or overtaken, which would not do for a post. */
export const setStatus = (user: string, status: Activity) => {
  const write = resilient(Codec.set(StatusCodec, statusKey(user), status, { ...stored(user), noreply: true }))
  return write.pipe(
    Effect.provideServiceEffect(Memcached, Udp),
    // It does not fit a datagram, and nothing was sent. Use TCP.
    Effect.catchTag("WriteFailure", () => write)
  )
}

export const getStatus = (user: string) => resilient(Codec.get(StatusCodec, statusKey(user), group(user)))
