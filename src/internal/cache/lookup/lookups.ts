/** Calls the user's `lookup` and `lookupMany`, and encodes their values as entries. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Buffer } from "node:buffer"
import type { Encoded } from "../../codec/types.js"
import { catchAll, contextOf, nowIn } from "../../effect/core.js"
import { allEager, isReady } from "../../effect/eager.js"
import { type AnyFiber, type ContextSource, withFiber } from "../../effect/fibers.js"
import { invalid, toInvalidArgument } from "../../input/check.js"
import { kindOf } from "../../input/quote.js"
import { serializeValue, setFreshUntil, valueOf } from "../entry/entry.js"
import type { Storable } from "../entry/storable.js"
import { trySerialize } from "../key/serializer.js"
import type { KeyRequest, KeyRequests } from "../keyRequest.js"
import type { Log } from "../log.js"
import type { Problem } from "../problem.js"
import type { Settings } from "../settings.js"
import type { Telemetry } from "../telemetry.js"

/** A lookup's value, and its stored form. */
export interface LookupResult<A> {
  readonly value: A
  /** The entry's bytes, unless encoding failed. */
  readonly bytes: Buffer | undefined
  /** Also missing if the `ttl` function failed. */
  readonly storable: Storable | undefined
  readonly freshUntil: number
}

/** The lookups of one cache. */
export class Lookups<K, A, E> {
  /** @param ownServices The services that `make` had. */
  constructor(
    private readonly settings: Settings<K, A, E>,
    private readonly ownServices: Context.Context<never>,
    private readonly log: Log,
    private readonly telemetry: Telemetry
  ) {}

  get hasMany(): boolean {
    return this.settings.lookupMany !== undefined
  }

  /** The caller's services override the cache's own, so that a lookup gets the caller's span and scope. */
  servicesFor(caller: ContextSource): Context.Context<never> {
    const theirs = contextOf(caller)
    return theirs === this.ownServices ? theirs : Context.merge(this.ownServices, theirs)
  }

  /** Calls `lookupMany`, or `lookup` for one key. The results are in the keys' order, with gaps for omitted keys. */
  run(
    requests: KeyRequests<K, A>,
    usesLookupMany: boolean,
    onValue?: () => void
  ): Effect.Effect<Array<LookupResult<A> | undefined>, E> {
    const { lookup, lookupMany, serializeKey } = this.settings
    if (!usesLookupMany) {
      return Effect.flatMap(
        this.call("lookup", () => lookup(requests[0]!.key)),
        (value) => withFiber((fiber) => (onValue?.(), allEager([this.encode(requests[0]!, value, fiber)])))
      )
    }
    return Effect.flatMap(
      this.call("lookupMany", () => lookupMany!(requests.map(({ key }) => key))),
      (pairs) =>
        withFiber((fiber) => {
          onValue?.()
          const values = new Map<string | Problem, A>()
          for (const [key, value] of pairs) values.set(trySerialize(serializeKey, key), value)
          return allEager(
            requests.map((request): Effect.Effect<LookupResult<A> | undefined> =>
              values.has(request.id) ? this.encode(request, values.get(request.id)!, fiber) : Effect.succeed(undefined)
            )
          )
        })
    )
  }

  /** Decodes the stored form, so that each caller gets its own copy, exactly as a hit would give it. */
  copy({ bytes, value }: LookupResult<A>, { entryKey }: KeyRequest<K, A>): Effect.Effect<A> {
    if (bytes === undefined) return Effect.succeed(value)
    const { codec } = this.settings
    const copy = codec.read(entryKey, valueOf(codec, bytes))
    return isReady(copy) ? Effect.succeed(copy.value) : catchAll(copy, () => Effect.succeed(value))
  }

  private call<B>(option: string, lookup: () => Effect.Effect<B, E, unknown>): Effect.Effect<B, E> {
    return this.telemetry.lookup(Effect.suspend(() => {
      const effect: unknown = lookup()
      if (Effect.isEffect(effect)) return effect as Effect.Effect<B, E>
      if (!(effect instanceof Promise)) {
        return Effect.die(invalid(option, `it must return an Effect, not ${kindOf(effect)}`))
      }
      effect.catch(() => {})
      return Effect.die(invalid(option, "it must return an Effect, not a Promise; wrap that in Effect.tryPromise"))
    }))
  }

  private encode({ key, entryKey }: KeyRequest<K, A>, value: A, fiber: AnyFiber): Effect.Effect<LookupResult<A>> {
    const { codec, keepFor, ttlOf } = this.settings
    const unstorable = (problem: Problem, bytes?: Buffer): LookupResult<A> => {
      this.log.problem(problem, entryKey, fiber)
      return { value, bytes, storable: undefined, freshUntil: 0 }
    }
    const toResult = (encoded: Encoded): LookupResult<A> => {
      let bytes: Buffer | undefined
      try {
        bytes = serializeValue(encoded, 0)
        const ttl = ttlOf(value, key)
        const freshUntil = nowIn(fiber) + ttl
        const storable = { bytes: setFreshUntil(bytes, freshUntil), lifetime: ttl + keepFor }
        return { value, bytes, storable, freshUntil }
      } catch (thrown) {
        return unstorable(toInvalidArgument(bytes === undefined ? "codec" : "ttl", thrown), bytes)
      }
    }
    const encoded = codec.write(value)
    return isReady(encoded)
      ? Effect.succeed(toResult(encoded.value))
      : Effect.match(encoded, { onSuccess: toResult, onFailure: (error) => unstorable(error) })
  }
}

/** One key's part of the exit of `run`. Missing if `lookupMany` has omitted the key. */
export const outcomeAt = <A, E>(
  exit: Exit.Exit<ReadonlyArray<LookupResult<A> | undefined>, E>,
  index: number
): Exit.Exit<LookupResult<A>, E> | undefined =>
  Exit.isFailure(exit) ? Exit.failCause(exit.cause) : exit.value[index] && Exit.succeed(exit.value[index])
