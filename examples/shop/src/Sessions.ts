import { Config, Context, Data, Effect, Layer, Option, Redacted, Schema } from "effect"
import { Codec, Memcached } from "effect-memcached/v4"
import { createHash, randomBytes } from "node:crypto"

/** What the shop knows of someone who has logged in. */
export const Session = Schema.Struct({ user: Schema.String.check(Schema.isBetweenLength(1, 100)) })
const SessionCodec = Codec.json(Session)

/** The token is unknown, or its session has ended. */
export class NoSession extends Data.TaggedError("NoSession") {}

/** memcached gave no answer, so the session may well be valid. */
export class SessionsDown extends Data.TaggedError("SessionsDown")<{ readonly cause: unknown }> {}

// Any cookie hashes to a valid key. And a key that shows in an error or on the server lets nobody log in.
const keyOf = (token: Redacted.Redacted) =>
  `session:${createHash("sha256").update(Redacted.value(token)).digest("hex")}`

const make = Effect.gen(function*() {
  const memcached = yield* Memcached
  const ttl = yield* Config.Duration("SESSION_IDLE").pipe(Config.withDefault("30 minutes" as const))

  // A failover server would miss a logout, so sessions never fail over.
  const home = { failover: false } as const

  const inStore = <A, E>(command: Effect.Effect<A, E, Memcached>) =>
    command.pipe(Effect.provideService(Memcached, memcached), Effect.mapError((cause) => new SessionsDown({ cause })))

  const start = Effect.fn("Sessions.start")(function*(session: typeof Session.Type) {
    const token = Redacted.make(randomBytes(32).toString("base64url"))
    yield* inStore(Codec.set(SessionCodec, keyOf(token), session, { ...home, ttl }))
    return token
  })

  const resume = Effect.fn("Sessions.resume")(function*(token: Redacted.Redacted) {
    // One command reads the session and extends its expiry. It never creates one.
    const session = yield* Codec.getAndTouch(SessionCodec, keyOf(token), { ...home, ttl }).pipe(
      // A session from before a change of the schema has ended.
      Effect.catchTag("DecodeError", () => Effect.succeedNone),
      inStore
    )
    return Option.isSome(session) ? session.value : yield* new NoSession()
  })

  const end = (token: Redacted.Redacted) => inStore(Memcached.delete(keyOf(token), home))

  return { start, resume, end }
})

/** Sessions that end after some time without use. If memcached evicts one or restarts, its user logs in again. */
export class Sessions extends Context.Service<Sessions>()("shop/Sessions", { make }) {
  static readonly layer = Layer.effect(Sessions, make)
}
