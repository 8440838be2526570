/** Serializes a cache's keys to the text that names their entries. That is a stored format, and never changes. */
import * as Effect from "effect/Effect"
import { isDate } from "node:util/types"
import { InvalidArgument } from "../../../MemcachedError.js"
import { isStruct, whyNotJson } from "../../codec/schema/jsonValue.js"
import type { Parser } from "../../codec/schema/parser.js"
import { accepts, type Shape } from "../../codec/schema/shape.js"
import { isReady } from "../../effect/eager.js"
import { checkString, invalid, toInvalidArgument } from "../../input/check.js"
import { hasClass, hidesState } from "./instances.js"
import { RoundTripDiff, typedText } from "./roundTrip.js"

/** Serializes a key. Throws `InvalidArgument`. */
export type KeySerializer<K> = (key: K) => string

/** The prefix of every serialized key that is not a plain string. */
const MARK = "\0"

/** JSON with sorted fields. Throws for a value that JSON would lose, since two keys would then share an entry. */
const canonicalJson = (json: unknown): string => {
  if (Array.isArray(json)) return `[${Array.from(json, (part) => canonicalJson(part ?? null)).join()}]`
  if (typeof json === "bigint") return JSON.stringify(String(json))
  if (typeof json !== "object" || json === null || isDate(json)) {
    const nonJson = whyNotJson(json)
    if (nonJson === undefined) return JSON.stringify(json)
    throw invalid("key", `it holds ${nonJson}`)
  }
  if (!isStruct(json)) throw invalid("key", "its schema does not encode it as JSON")
  if (hidesState(json)) {
    throw invalid("key", "it has private, symbol or non-enumerable fields, which its schema does not encode")
  }
  const fields = Object.entries(json).filter(([, part]) => part !== undefined).sort(([a], [b]) => a < b ? -1 : 1)
  return `{${fields.map(([name, part]) => `${JSON.stringify(name)}:${canonicalJson(part)}`).join()}}`
}

/** The serializer of a cache without a key schema. */
export const byString: KeySerializer<unknown> = (key) => checkString("key", key)

type Path = ReadonlyArray<string>

/** The path of each part of a JSON value, the inner ones first. */
const pathsIn = (json: unknown, path: Path = []): Array<Path> => [
  ...Object.entries(typeof json === "object" ? json ?? {} : {}).flatMap(([name, part]) =>
    pathsIn(part, [...path, name])
  ),
  path
]

const partAt = (json: unknown, path: Path): unknown => path.reduce((part, name) => Reflect.get(part!, name), json)

const withPart = (json: unknown, [name, ...rest]: Path, part: unknown): unknown =>
  name === undefined ? part : Object.assign(Array.isArray(json) ? [...json] : { ...json! }, {
    [name]: withPart(partAt(json, [name]), rest, part)
  })

/** Sorts the lists that encode sets or maps: those of a size in `unorderedSizes` that decode the same when sorted. */
const sortUnordered = (
  json: unknown,
  unorderedSizes: ReadonlySet<number>,
  decodedText: (json: unknown) => string | undefined
): unknown => {
  const expected = decodedText(json)
  return pathsIn(json).reduce((json, path) => {
    const list = partAt(json, path)
    if (!Array.isArray(list) || !unorderedSizes.has(list.length)) return json
    const texts = new Map(list.map((part) => [part, canonicalJson(part ?? null)]))
    const sorted = withPart(json, path, list.toSorted((a, b) => texts.get(a)! < texts.get(b)! ? -1 : 1))
    return decodedText(sorted) === expected ? sorted : json
  }, json)
}

/** Lists the bigints, dates and `undefined` entries whose JSON the schema would decode as a different key. */
const ambiguousParts = (json: unknown, decodedText: (json: unknown) => string | undefined): Array<string> =>
  pathsIn(json).slice(0, -1).flatMap((path) => {
    const part = partAt(json, path)
    const isGap = part === undefined && Array.isArray(partAt(json, path.slice(0, -1)))
    if (!isGap && typeof part !== "bigint" && !isDate(part)) return []
    const other = decodedText(withPart(json, path, JSON.parse(canonicalJson(part ?? null))))
    return other === undefined || other === decodedText(json) ? [] : [`${path.join(".")}=${typedText(part)}`]
  })

/** Lists the class instances that the schema has not encoded. Without a `_tag`, JSON does not show their class. */
const untaggedInstances = (json: unknown): Array<string> =>
  pathsIn(json).flatMap((path) => {
    const part = partAt(json, path)
    const isUnmarked = hasClass(part) && isStruct(part) && !("_tag" in part)
    return isUnmarked ? [`${path.join(".")}=${typedText(part)}`] : []
  })

const encodeSync = <K>(parser: Parser<K>, key: K): unknown => {
  const encoded = parser.encode(key)
  const json = isReady(encoded) ? encoded.value : Effect.runSync(Effect.match(encoded, {
    onSuccess: (json) => json,
    onFailure: (reason) => invalid("key", reason)
  }))
  if (json instanceof InvalidArgument) throw json
  return json
}

const textOf = (json: unknown): string =>
  typeof json === "string" && !json.startsWith(MARK) ? json : MARK + canonicalJson(json)

/**
 * The serializer for a key schema. A key that encodes to a string names the same entry as that string does without a
 * schema. If several keys encode to the same JSON, the one that it decodes to gets the plain text, and the others
 * append their differences.
 */
export const bySchema = <K>(parser: Parser<K>): KeySerializer<K> => {
  let unions: ReadonlyArray<Shape> | undefined
  const decode = (json: unknown): { readonly value: K } | undefined => {
    try {
      const decoded = parser.decode(json)
      return isReady(decoded) ? decoded : undefined
    } catch {
      return undefined
    }
  }
  const decodedText = (json: unknown): string | undefined => {
    const decoded = decode(json)
    return decoded && typedText(decoded.value)
  }
  return (key) => {
    const json = encodeSync(parser, key)
    const text = textOf(json)
    unions ??= parser.unions?.() ?? []
    if (unions.length === 0 && isUnchanged(json, key)) return text
    const decoded = decode(json)
    if (decoded === undefined) return text
    const { differences, unorderedSizes } = new RoundTripDiff(decoded.value, key, unions)
    const ordered = unorderedSizes.size === 0 ? json : sortUnordered(json, unorderedSizes, decodedText)
    if (unions.length > 0) differences.push(...ambiguousParts(ordered, decodedText))
    // `Schema.Unknown` and a union with `instanceOf` may accept several classes.
    if (unions.some((shape) => accepts(shape, "any"))) differences.push(...untaggedInstances(ordered))
    if (differences.length > 0) return `${MARK}${canonicalJson(ordered)} ${differences.join(" ")}`
    return ordered === json ? text : textOf(ordered)
  }
}

/** Whether encoding has only copied the key. This is the common case, and saves each hit a decode. */
const isUnchanged = (json: unknown, key: unknown): boolean => {
  if (typeof json !== "object" || json === null || typeof key !== "object" || key === null) return json === key
  const names = Object.keys(json)
  return Array.isArray(json) === Array.isArray(key) && names.length === Object.keys(key).length
    && names.every((name) => isUnchanged(Reflect.get(json, name), Reflect.get(key, name)))
}

/** Serializes a key, and returns the error in place of throwing it. */
export const trySerialize = <K>(serializeKey: KeySerializer<K>, key: K): string | InvalidArgument => {
  try {
    return serializeKey(key)
  } catch (thrown) {
    return toInvalidArgument("key", thrown)
  }
}
