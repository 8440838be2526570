// Concurrent modifies must end just as they would one after the other.
import { Codec, Memcached } from "effect-memcached"
import { createHash } from "node:crypto"
import { expect } from "vitest"
import { Context, Duration, Effect, Either, Option } from "../support/effect.js"
import { seeded } from "../support/random.js"
import { onEveryLayer, range, slow } from "../support/test.js"
import { allLayersAndTls } from "../support/tls.js"

const Tenant = Context.GenericTag("Tenant")
const [KEYS, TENANTS, MAX_ITEM] = [["cart", "list"], ["a", "b", "c"], 1024]

/** Too large, even when it is compressed. */
const NOISE = createHash("shake256", { outputLength: 2 * MAX_ITEM }).digest("base64")

/** Puts the caller's tenant before each key, and refuses one tenant's writes of one key. */
const byTenant = Memcached.intercept((command, next) =>
  Effect.flatMap(Tenant, (tenant) =>
    tenant === "c" && command.key === "list" && command._tag !== "Gets"
      ? next({ ...command, flags: -1 })
      : next({ ...command, key: `${tenant}:${command.key}`, groupKey: undefined }))
)

/** A codec that needs its caller's services, and an event-loop iteration. */
const signed = {
  encode: (text: string) => Effect.flatMap(Tenant, (tenant) => Effect.delay(Codec.string.encode(text + tenant), 0)),
  decode: Codec.string.decode
}

let clock = 0

/** A random call, which records what it last saw of its item, and when it ended. */
const callOf = ({ below, pick }: ReturnType<typeof seeded>, id: number, intercepted: boolean) => {
  const [key, tenant, flags] = [pick(KEYS), pick(TENANTS), pick([undefined, undefined, 0, 6, 16, 1])]
  const see = (text: string) => call.saw = `${intercepted && tenant} ${key} ${text}`
  const add = (old) => `${Option.getOrElse(old, () => "new").slice(-40)},${id}`
  const f = pick([
    ...Array(8).fill(add),
    () => "\ud800",
    (old) => add(old) + NOISE,
    // Whether this one fails depends on those before it.
    (old) => add(old).length % 2 ? JSON.parse("{") : add(old)
  ])
  const change = (old) => (see(Option.getOrNull(old)), f(old))
  const options = {
    ...pick([{}, {}, { ttl: "1 hour" }, { ttl: Duration.zero }, { expiresAt: new Date(0) }, { ttl: 5 }]),
    ...pick([{}, {}, {}, { expiresAt: new Date(Date.now() + 7_200_000) }]),
    ...pick([{}, {}, { groupKey: "group" }, { failover: false }, { groupKey: "" }])
  }
  const inner = pick([Codec.string, Codec.compressed(Codec.string, { threshold: 100 }), signed])
  const codec = { ...inner, decode: (key, item) => (see(`${Buffer.from(item.value)}`), inner.decode(key, item)) }
  const effect = below(3)
    ? Memcached.modify(key, change, { ...options, flags })
    : Codec.modify(codec, key, change, options)
  const ending = Effect.tap(Effect.either(effect), () => call.at = ++clock)
  const call = { id, saw: "", at: 0, effect: Effect.provideService(ending, Tenant, tenant) }
  return call
}

/** Orders the calls that stored by when they ended. Any other goes before a call that saw the same value, or last. */
const orderOf = (calls, stored: Array<boolean>) => {
  const positionOf = ({ at, id, saw }) =>
    stored[id] ? at : (calls.find((other) => stored[other.id] && other.saw === saw)?.at ?? clock + 1) - 0.5
  return calls.toSorted((a, b) => positionOf(a) - positionOf(b))
}

/** Runs the calls on an empty server. Returns their outcomes, and the items with their flags and hours to live. */
const play = (calls, server) =>
  Effect.gen(function*() {
    yield* Memcached.flush()
    const outcomes = yield* calls
    const keys = KEYS.flatMap((key) => [key, ...TENANTS.map((tenant) => `${tenant}:${key}`)])
    const items = [...yield* Memcached.getsMany(keys)].map(([key, { flags, value }]) => [key, flags, value])
    const lives = server && (yield* server.raw(keys.map((key) => `mg ${key} t\r\n`).join("")))
    return {
      outcomes: outcomes.map(Either.merge).map((outcome) =>
        outcome._tag ? { tag: outcome._tag, message: outcome.message } : outcome
      ),
      items,
      hours: lives?.replace(/t(\d+)/g, (_, seconds) => `${Math.round(seconds / 3600)}`)
    }
  })

onEveryLayer((test) => {
  for (const intercepted of [false, true]) {
    slow(test)(
      `random modifies end as in sequence${intercepted ? ", under an interceptor" : ""}`,
      function*({ server }) {
        const ends = new Set<string>()
        for (const seed of range(12)) {
          const random = seeded(seed)
          const calls = range(seed === 0 ? 300 : 2 + random.below(30)).map((id) => callOf(random, id, intercepted))
          const run = (calls, concurrency) => {
            const all = Effect.all(calls.map(({ effect }) => effect), { concurrency })
            return play(intercepted ? Effect.provide(all, byTenant) : all, server)
          }
          const together = yield* run(calls, "unbounded")
          const order = orderOf(calls, together.outcomes.map((outcome) => typeof outcome === "string"))
          const sequential = yield* run(order, 1)
          expect({ ...together, outcomes: order.map(({ id }) => together.outcomes[id]) }, `seed ${seed}`).toEqual(
            sequential
          )
          for (const outcome of sequential.outcomes) ends.add(outcome.tag ?? "stored")
        }
        expect([...ends]).toEqual(expect.arrayContaining(["stored", "InvalidArgument", "ValueTooLarge", "DecodeError"]))
      },
      { maxItemSize: MAX_ITEM }
    )
  }
}, allLayersAndTls)
