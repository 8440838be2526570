/**
 * Adapts the operations of `entries.ts` to `@effect/platform`'s `KeyValueStore`, for Effect 3. The root import must
 * load without that package, so the store is assembled from the package's registered symbols, and its error classes are
 * imported when a layer is built.
 */
import type * as PlatformError from "@effect/platform/Error"
import type * as Platform from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import type { MemcachedError } from "../../../MemcachedError.js"
import { makeTag } from "../../effect/core.js"
import type { KeyValueStore, Tag } from "../../effect/types.js"
import type { KeyValueEntries } from "./entries.js"

/** The tag of the service. */
export const storeTag: Tag<KeyValueStore> = makeTag("@effect/platform/KeyValueStore")

const STORE: Platform.TypeId = Symbol.for("@effect/platform/KeyValueStore") as Platform.TypeId
const SCHEMA_STORE: Platform.SchemaStoreTypeId = Symbol.for(
  "@effect/platform/KeyValueStore/SchemaStore"
) as Platform.SchemaStoreTypeId

const BAD_ARGUMENTS = new Set(["InvalidKey", "KeyTooLong", "InvalidArgument", "ValueTooLarge", "WriteFailure"])

const REASONS: Partial<Record<MemcachedError["_tag"], PlatformError.SystemErrorReason>> = {
  TimedOut: "TimedOut",
  AuthError: "PermissionDenied",
  ConnectionError: "BadResource",
  DecodeError: "InvalidData",
  ProtocolError: "InvalidData",
  Exists: "Busy"
}

let errors: typeof PlatformError | undefined

const loadErrors = async (): Promise<void> => {
  try {
    errors ??= await import("@effect/platform/Error")
  } catch {
    // Bundlers treat an import inside a `try` as optional. If the package is missing, the first failure reports that.
  }
}

/** Converts a `MemcachedError` to a `PlatformError` that has it as its cause. */
const translate = (method: string, error: MemcachedError): Effect.Effect<never, PlatformError.PlatformError> =>
  Effect.flatMap(errors === undefined ? Effect.promise(loadErrors) : Effect.void, () => {
    if (errors === undefined) {
      return Effect.die(new Error("MemcachedKeyValueStore needs @effect/platform", { cause: error }))
    }
    const fields = { module: "KeyValueStore", method, description: error.message, cause: error } as const
    return Effect.fail(
      BAD_ARGUMENTS.has(error._tag)
        ? new errors.BadArgument(fields)
        : new errors.SystemError({ ...fields, reason: REASONS[error._tag] ?? "Unknown" })
    )
  })

/** The result of a schema that has succeeded without effects, in which case it returns an `Either`. */
const syncResult = <A>(result: Effect.Effect<A, unknown, unknown>): Either.Right<unknown, A> | undefined =>
  Either.isEither(result) && Either.isRight(result) ? result as Either.Right<unknown, A> : undefined

/** The store's `modify` takes a plain function. `forSchema` attaches an effectful version to it under this key. */
const EFFECTFUL = Symbol()

/** The effectful version runs in the caller's fiber, which has the schema's services. */
type Change = ((old: string) => string) & {
  readonly [EFFECTFUL]?: (old: string) => Effect.Effect<string, MemcachedError>
}

/** A changed value, and its JSON. */
interface Modified<A> {
  readonly value: A
  readonly text: string
}

/** A typed store with an atomic `modify`. It builds on `this`, which may be a wrapper, as from `prefix`. */
function forSchema<A, I, R>(this: KeyValueStore, schema: Schema.Schema<A, I, R>): Platform.SchemaStore<A, R> {
  const json = Schema.parseJson(schema)
  const [encode, decode] = [Schema.encode(json), Schema.decode(json)]
  const [encodeEager, decodeEager] = [ParseResult.encode(json), ParseResult.decode(json)]
  /** Returns `undefined` if the schema fails or needs a fiber. */
  const changeSync = (old: string, f: (value: A) => A) => {
    const decoded = syncResult(decodeEager(old))
    if (decoded === undefined) return undefined
    const value = f(decoded.right)
    const encoded = syncResult(encodeEager(value))
    return encoded && { value, text: encoded.right }
  }
  const modify = (key: string, f: (value: A) => A): ReturnType<Platform.SchemaStore<A, R>["modify"]> =>
    Effect.gen(this, function*() {
      const prepare = (old: string) =>
        Effect.flatMap(Effect.map(decode(old), f), (value) => Effect.map(encode(value), (text) => ({ value, text })))
      let prepared: { readonly old: string; readonly modified: Modified<A> } | undefined
      let modified: Modified<A> | undefined
      const change = Object.assign(
        (current: string) =>
          (modified = current === prepared?.old ? prepared.modified : changeSync(current, f))?.text ?? current,
        { [EFFECTFUL]: (current: string) => Effect.map(prepare(current), (result) => (modified = result).text) }
      )
      // This repeats only if a wrapper hides the effectful version, and the schema fails or needs a fiber.
      while (true) {
        const seen = yield* this.modify(key, change)
        if (Option.isNone(seen)) return Option.none()
        if (modified !== undefined) return Option.some(modified.value)
        prepared = { old: seen.value, modified: yield* prepare(seen.value) }
      }
    })
  return {
    [SCHEMA_STORE]: SCHEMA_STORE,
    get: (key) =>
      Effect.flatMap(
        this.get(key),
        Option.match({ onNone: () => Effect.succeedNone, onSome: (text) => Effect.asSome(decode(text)) })
      ),
    set: (key, value) => Effect.flatMap(encode(value), (text) => this.set(key, text)),
    modify,
    remove: this.remove,
    clear: this.clear,
    size: this.size,
    has: this.has,
    isEmpty: this.isEmpty
  }
}

/** Builds the service. */
export const storeOf = (entries: KeyValueEntries): KeyValueStore => {
  void loadErrors()
  const run = <A>(method: string, effect: Effect.Effect<A, MemcachedError>) =>
    // A `ParseError` from `forSchema` passes through unchanged.
    Effect.catchIf(
      effect,
      (error) => !ParseResult.isParseError(error),
      (error) => translate(method, error)
    ) as Effect.Effect<A, PlatformError.PlatformError>
  const optional = <A>(method: string, effect: Effect.Effect<A | undefined, MemcachedError>) =>
    Effect.map(run(method, effect), Option.fromNullable)
  return {
    [STORE]: STORE,
    get: (key) => optional("get", entries.get(key)),
    getUint8Array: (key) => optional("getUint8Array", entries.getBytes(key)),
    has: (key) => run("has", entries.has(key)),
    set: (key, value) => run("set", entries.set(key, value)),
    remove: (key) => run("remove", entries.remove(key)),
    modify: (key, f: Change) =>
      optional("modify", entries.modify(key, f?.[EFFECTFUL] ?? ((old) => Effect.succeed(f(old))))),
    modifyUint8Array: (key, f) => optional("modifyUint8Array", entries.modifyBytes(key, f)),
    clear: run("clear", entries.clear()),
    size: run("size", entries.size()),
    isEmpty: Effect.map(run("isEmpty", entries.size()), (size) => size === 0),
    forSchema
  }
}
