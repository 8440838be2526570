/** The typed writes of `Codec`. Each encodes its values, and sends ordinary commands with the codec's flags. */
import * as Effect from "effect/Effect"
import type { Add, Cas, Failure, Replace, Set as SetOne, SetMany } from "../../Command.js"
import type { StoreOptions, Value } from "../../Item.js"
import { ConnectionError, InvalidArgument, type StoreError, TimedOut } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { VALIDATE_ONLY } from "../command/extras.js"
import { buildError } from "../command/failure.js"
import { fold } from "../effect/core.js"
import { allEager, isReady } from "../effect/eager.js"
import { checked, checkOptions, checkPairs, toInvalidArgument } from "../input/check.js"
import { pairsOf } from "../service/operations.js"
import { tag } from "../service/tag.js"
import { eagerOf } from "./eagerCodec.js"
import type { Codec, Encoded } from "./types.js"

type Store = SetOne | Add | Replace | Cas
type Options = Omit<StoreOptions, "flags">
type Entry = readonly [key: string, encoded: Encoded]

/** The options of a typed write that needs its reply, and so has no `noreply`. */
export const EXPIRY_OPTIONS: ReadonlySet<string> = new Set(["groupKey", "failover", "ttl", "expiresAt"])
const STORE_OPTIONS = new Set([...EXPIRY_OPTIONS, "noreply"])

/** Validates the options and encodes every value before anything is sent. */
const write = <A, E>(
  codec: Codec<A>,
  pairs: ReadonlyArray<readonly [string, A]>,
  options: Options | undefined,
  send: (client: Operations, entries: ReadonlyArray<Entry>, checkedOptions: Options) => Effect.Effect<void, E>
): Effect.Effect<void, E | InvalidArgument, Operations> =>
  Effect.gen(function*() {
    const checkedOptions = yield* checked(() => (checkPairs(pairs), checkOptions("options", options, STORE_OPTIONS)))
    const eager = eagerOf(codec)
    const encoded = yield* allEager(pairs.map(([key, value]) => withKeyInError(key, eager.write(value))))
    // A hand-written codec may return anything. The command's own validation then rejects it.
    yield* send(yield* tag, pairs.map(([key], i) => [key, encoded[i] ?? {} as Encoded]), checkedOptions)
  })

/** Adds the key to a codec's `InvalidArgument`. Other errors, from a hand-written codec, pass through. */
const withKeyInError = (key: string, encoding: Effect.Effect<Encoded, InvalidArgument>): typeof encoding =>
  isReady(encoding) || typeof key !== "string" ? encoding : Effect.mapError(
    encoding,
    (error) =>
      error instanceof InvalidArgument
        ? new InvalidArgument({ argument: error.argument, reason: error.reason, key })
        : error
  )

/** Stores one value through a codec, with a `Set`, `Add`, `Replace` or `Cas`. */
export const writeOne = <A, Tag extends Store["_tag"]>(
  codec: Codec<A>,
  command: { readonly _tag: Tag; readonly key: string; readonly token?: bigint },
  value: A,
  options: Options | undefined
): Effect.Effect<void, Failure<Store & { readonly _tag: Tag }> | InvalidArgument, Operations> =>
  write(codec, [[command.key, value]], options, (client, entries, checkedOptions) => {
    const { flags, value } = entries[0]![1]
    return client.execute({ ...command, value, ...checkedOptions, flags } as Store & { readonly _tag: Tag })
  })

/** Groups the entries into one `SetMany` for each value of the flags, since a command has only one. */
const byFlags = (entries: Iterable<Entry>, checkedOptions: Options): Array<SetMany> => {
  const groups = new Map<number, Array<[string, Value]>>()
  for (const [key, { flags, value }] of entries) {
    if (!groups.has(flags)) groups.set(flags, [])
    groups.get(flags)!.push([key, value])
  }
  return Array.from(groups, ([flags, entries]) => ({ _tag: "SetMany", entries, ...checkedOptions, flags }))
}

const isUnsent = (error: StoreError | undefined): error is ConnectionError | TimedOut =>
  error !== undefined && "sent" in error && !error.sent

/** Combines the errors of several commands. If any command was sent, the result must not say `sent: false`. */
const combinedError = (errors: ReadonlyArray<StoreError | undefined>): StoreError | undefined => {
  const error = errors.find((error) => error !== undefined && !isUnsent(error)) ?? errors.find(isUnsent)
  if (!isUnsent(error) || errors.every(isUnsent)) return error
  const { key, operation, reason, server } = error
  const fields = { key, operation, reason, server, sent: true, elsewhere: true }
  return error._tag === "TimedOut"
    ? buildError(TimedOut, fields)
    : buildError(ConnectionError, { ...fields, permanent: error.permanent })
}

const sendMany = (
  client: Operations,
  entries: ReadonlyArray<Entry>,
  checkedOptions: Options
): Effect.Effect<void, StoreError> => {
  const all = byFlags(entries, checkedOptions)
  // Separate commands and UDP datagrams may be reordered, so only a key's last value is sent.
  const latest = new Map(entries)
  if (all.length === 1 && latest.size === entries.length) return client.execute(all[0]!)
  // Only the layer knows its size limits. This command has it validate every entry, and sends nothing.
  const validation = { _tag: "SetMany", entries: [], [VALIDATE_ONLY]: all } as const
  return client.execute(validation).pipe(
    Effect.flatMap(() => client.batch(byFlags(latest, checkedOptions))),
    Effect.flatMap((results) => {
      const error = combinedError(results.map((result) => fold(result, () => undefined, (error) => error)))
      return error === undefined ? Effect.void : Effect.fail(error)
    })
  )
}

/** Stores many values through a codec. */
export const writeMany = <A>(
  codec: Codec<A>,
  entries: Iterable<readonly [string, A]> | Readonly<Record<string, A>>,
  options: Options | undefined
): Effect.Effect<void, StoreError, Operations> => {
  try {
    return write(codec, pairsOf(entries), options, sendMany)
  } catch (thrown) {
    return Effect.fail(toInvalidArgument("entries", thrown))
  }
}
