// The commands of a chaos run. Every reply can be checked on its own, whatever faults came before it.
import type { Memcached } from "effect-memcached"
import { createHash } from "node:crypto"
import { Effect, Option, Schedule } from "../support/effect.js"
import type { seeded } from "../support/random.js"

/** The counters that the workload updates. */
export interface Tally {
  commands: number
  wrongValues: number
  doubledWrites: number
}

const checksum = (text: string) => createHash("md5").update(text).digest("hex")

/** Returns a function that picks the next random step. A step checks its own results, and counts errors in `tally`. */
export const workload = (client: Memcached, random: ReturnType<typeof seeded>, tally: Tally, mayRetry) => {
  const { below, pick } = random
  let serial = 0
  const key = () => `item:${below(500)}`
  const value = (key: string) => {
    const body = `${key}|${serial++}|${"END\r\né".repeat(below(50) === 0 ? below(3000) : below(20))}`
    return body + checksum(body)
  }
  const check = (right: boolean) => void (right || tally.wrongValues++)
  const checkValue = (key: string, text: string) =>
    check(text.startsWith(`${key}|`) && text.slice(-32) === checksum(text.slice(0, -32)))
  const checkLog = (log: string, text: string) => {
    const [name, ...ids] = text.split(",")
    check(name === log && ids.every((id) => id.startsWith(`${log}#`)))
    tally.doubledWrites += ids.length - new Set(ids).size
  }
  const counted = (effect) => Effect.suspend(() => (tally.commands++, effect))
  const retried = (effect) =>
    Effect.retry(counted(effect), { while: mayRetry, times: 2, schedule: Schedule.spaced("2 millis") })

  const get = (k = key()) => Effect.map(retried(client.get(k)), Option.map((text: string) => checkValue(k, text)))
  const set = (k = key()) => retried(client.set(k, value(k), { noreply: below(4) === 0 }))
  const getMany = (keys = [key(), key(), "never", key()]) =>
    Effect.map(
      counted(client.getMany(keys, { partial: below(2) === 0 })),
      (found: Map<string, string>) => found.forEach((text, k) => checkValue(k, text))
    )
  const append = (log = `log:${below(100)}`) =>
    Effect.gen(function*() {
      yield* retried(client.append(log, `,${log}#${serial++}`, { noreply: below(4) === 0 })).pipe(
        Effect.catchTag("NotStored", () => Effect.void)
      )
      const text = Option.getOrUndefined(yield* retried(client.get(log)))
      if (text !== undefined) checkLog(log, text)
      if (text === undefined || text.length > 1000) yield* counted(client.set(log, log))
    })
  // These commands have one right reply each, which exposes a status that reaches the wrong caller.
  const addNew = () =>
    Effect.catchTag(
      retried(client.add(`new:${serial++}`, "", { ttl: "1 second" })),
      "NotStored",
      () => Effect.sync(() => check(false))
    )
  const replaceMissing = () =>
    counted(client.replace("never", "x")).pipe(
      Effect.map(() => check(false)),
      Effect.catchTag("NotStored", () => Effect.void)
    )
  const quietFailure = () => counted(client.replace("never", "x", { noreply: true }))

  return () => pick([get, get, get, set, set, getMany, append, append, addNew, replaceMissing, quietFailure])()
}
