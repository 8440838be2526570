/** From a cache's keys to the text that names their entries. Users have stored under these, so they never change. */
import * as Effect from "effect/Effect"
import { isDate } from "node:util/types"
import { InvalidArgument } from "../../../MemcachedError.js"
import type { Parser } from "../../codec/parser.js"
import { isStruct, whyNotJson } from "../../codec/schema/jsonValue.js"
import { accepts, type Shape } from "../../codec/schema/shape.js"
import { isReady } from "../../effect/eager.js"
import { checkString, invalid, toInvalidArgument } from "../../input/check.js"
import { hasClass, hidesState } from "./instances.js"
import { RoundTripDiff, typedText } from "./roundTrip.js"

/** The text for a key. Throws `InvalidArgument`. */
export type KeySerializer<K> = (key: K) => string

/** Starts the text of a key that is no plain string. */
const MARK = "\0"

/** JSON with the fields in order. It throws for what JSON would blur, since two keys would then share an entry. */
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

/** Keys that are strings. */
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

/** The JSON with those lists sorted whose order means nothing to the schema. */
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

/** The parts that are stored as a string or as `null`, where the schema would take that for another key. */
const ambiguousParts = (json: unknown, decodedText: (json: unknown) => string | undefined): Array<string> =>
  pathsIn(json).slice(0, -1).flatMap((path) => {
    const part = partAt(json, path)
    const isGap = part === undefined && Array.isArray(partAt(json, path.slice(0, -1)))
    if (!isGap && typeof part !== "bigint" && !isDate(part)) return []
    const other = decodedText(withPart(json, path, JSON.parse(canonicalJson(part ?? null))))
    return other === undefined || other === decodedText(json) ? [] : [`${path.join(".")}=${typedText(part)}`]
  })

/** The instances that a schema has left as they are. JSON does not show their classes, unless by a `_tag`. */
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
 * Keys of a schema. One that encodes as a string names the same entry as that string does without a schema. Where
 * several keys have one JSON, that is the text of the key which it decodes to. The others add what they would lose.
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
    // `Schema.Unknown` and a union with `instanceOf` may take several classes.
    if (unions.some((shape) => accepts(shape, "any"))) differences.push(...untaggedInstances(ordered))
    if (differences.length > 0) return `${MARK}${canonicalJson(ordered)} ${differences.join(" ")}`
    return ordered === json ? text : textOf(ordered)
  }
}

/** Whether the schema has only copied the key. Most do, and their hits then cost no decoding. */
const isUnchanged = (json: unknown, key: unknown): boolean => {
  if (typeof json !== "object" || json === null || typeof key !== "object" || key === null) return json === key
  const names = Object.keys(json)
  return Array.isArray(json) === Array.isArray(key) && names.length === Object.keys(key).length
    && names.every((name) => isUnchanged(Reflect.get(json, name), Reflect.get(key, name)))
}

/** The text for a key, or why it has none. */
export const trySerialize = <K>(serializeKey: KeySerializer<K>, key: K): string | InvalidArgument => {
  try {
    return serializeKey(key)
  } catch (thrown) {
    return toInvalidArgument("key", thrown)
  }
}
