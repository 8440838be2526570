import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { KeyedError, StoreError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { onError, updateContext, withoutServices } from "../effect/core.js"
import { Loan, withFiber } from "../effect/fibers.js"
import { checked } from "../input/check.js"
import { senderFor } from "../service/send.js"
import { scopedTasks } from "../service/tasks.js"
import type { Execute } from "../service/types.js"
import { overwrite } from "./commands.js"
import { Debts } from "./debts.js"
import { Driver } from "./driver.js"
import { slotsOf, writeValue } from "./entry.js"
import { Local } from "./local.js"
import { Lookups } from "./lookups.js"
import { Misses } from "./misses.js"
import { Reader } from "./reader.js"
import { Refreshes } from "./refreshes.js"
import { Reports } from "./reports.js"
import type { Settings } from "./settings.js"
import { isTransaction } from "./transactions.js"
import { Within } from "./work.js"

/** What a cache does. `MemcachedCache` documents it. */
export interface Cache<K, A, E> {
  get(key: K): Effect.Effect<A, E>
  getMany(keys: Iterable<K>): Effect.Effect<ReadonlyMap<K, A>, E>
  set(key: K, value: A): Effect.Effect<void, StoreError>
  invalidate(key: K): Effect.Effect<void, KeyedError>
}

const borrow = withFiber((fiber) => Effect.succeed(new Loan(fiber)))

/** Puts a cache together. Its lookups fall back on the caller's services. */
export const makeCache = <K, A, E>(client: Operations, settings: Settings<K, A, E>): Effect.Effect<Cache<K, A, E>> =>
  Effect.gen(function*() {
    const execute: Execute = client.execute
    const { traits } = execute
    // The cache outlives the lookup or the transaction in which it may be made.
    const captured = withoutServices(yield* Effect.context<never>(), (key) => key === Within.key || isTransaction(key))
    const loan = yield* updateContext(borrow, () => captured)
    const send = senderFor(client)
    const local = settings.local && new Local<A>(settings.local.capacity, settings.local.ttl)
    const reports = new Reports(settings.name, client, traits?.telemetry === true)
    const debts = new Debts(send, traits?.tasks, reports)
    const lookups = new Lookups(settings, captured, reports)
    const driver = new Driver(send, settings, lookups, reports)
    const refreshes = settings.background
      ? new Refreshes(
        settings.concurrency,
        driver,
        loan,
        [yield* scopedTasks, ...traits ? [traits.tasks] : []],
        reports
      )
      : undefined
    const misses = new Misses(settings, driver, lookups, refreshes, local, reports)
    const reader = new Reader(execute, settings, local, debts, reports, misses)

    const write = <E2>(key: K, change: (slot: string) => Effect.Effect<unknown, E2>) =>
      Effect.flatMap(checked(() => settings.naming(key)), (id) => {
        const slot = slotsOf(settings.name)(id)
        const forget = (): void => {
          driver.noteWrite()
          local?.drop(id)
        }
        forget()
        // A debt that is paid later would remove what this write stores.
        const changing = debts.has(slot)
          ? Effect.andThen(Effect.onInterrupt(debts.pay([slot]), () => owe(slot)), change(slot))
          : change(slot)
        // Afterwards too, since a read may come back in between.
        return Effect.ensuring(Effect.asVoid(changing), Effect.sync(forget))
      })

    const owe = (slot: string): Effect.Effect<void> =>
      withFiber((fiber) =>
        Effect.sync(() => debts.add(slot, execute.dispatch === undefined ? new Loan(fiber) : loan, fiber))
      )

    const remove = (slot: string) => onError(client.delete(slot), () => owe(slot))

    const store = (slot: string, key: K, value: A): Effect.Effect<void, StoreError> =>
      Effect.gen(function*() {
        const ttl = yield* checked(() => settings.ttlOf(value, key))
        const bytes = writeValue(yield* settings.inside.write(value), (yield* Clock.currentTimeMillis) + ttl)
        yield* execute(overwrite(slot, { bytes, life: ttl + settings.keepFor })) as Effect.Effect<void, StoreError>
      })

    const set = (key: K, value: A): Effect.Effect<void, StoreError> =>
      write(key, (slot) =>
        store(slot, key, value).pipe(
          Effect.onInterrupt(() => owe(slot)),
          Effect.tapError((error) => "sent" in error ? owe(slot) : Effect.ignore(remove(slot)))
        ))

    return {
      get: (key) => reports.call("get", reader.get(key)),
      getMany: (keys) => reports.call("getMany", reader.getMany(keys)),
      set: (key, value) => reports.call("set", set(key, value)),
      invalidate: (key) => reports.call("invalidate", write(key, remove))
    }
  })
