/** Converts between a schema's values and the few types that PHP's and Python's clients store natively. */
import * as Effect from "effect/Effect"
import { isUint8Array } from "node:util/types"
import { catchAll } from "../../effect/core.js"
import { flatMapEager, isReady } from "../../effect/eager.js"
import { asBuffer } from "../../engine/protocol/bytes.js"
import { stringify } from "../json/lossless.js"
import { parse } from "../json/parse.js"
import type { Language } from "../language.js"
import type { Parser } from "../schema/parser.js"
import { accepts } from "../schema/shape.js"
import { rewrite } from "./rewrite.js"

/**
 * A value in a type that every language has. An integer is its decimal text, so that it is never rounded. `json` is a
 * string that the app has filled with JSON, and `structure` is JSON that the client itself decodes to an array.
 */
export type Scalar =
  | { readonly type: "text" | "integer" | "json" | "structure"; readonly value: string }
  | { readonly type: "float"; readonly value: number }
  | { readonly type: "boolean"; readonly value: boolean }
  | { readonly type: "bytes"; readonly value: Uint8Array }

const NO_BYTES = "it does not match the schema, which takes no bytes"

/** If `first` fails, decodes `text`, the value's string encoding. That counts only if `isExpected` accepts it. */
const orFromString = <A>(
  parser: Parser<A>,
  first: Effect.Effect<A, string>,
  text: string,
  isExpected: (value: unknown) => boolean
): Effect.Effect<A, string> =>
  isReady(first) ? first : catchAll(first, (reason) =>
    Effect.matchEffect(parser.decode(text), {
      onFailure: () => Effect.fail(reason),
      onSuccess: (value) => isExpected(value) ? Effect.succeed(value) : Effect.fail(reason)
    }))

const onlyBytes = <A>(value: A): Effect.Effect<A, string> =>
  isUint8Array(value) ? Effect.succeed(value) : Effect.fail(NO_BYTES)

const decodeBytes = <A>(parser: Parser<A>, bytes: Uint8Array): Effect.Effect<A, string> => {
  const shape = parser.shape()
  if (accepts(shape, "octets")) return flatMapEager(parser.decode(Array.from(bytes)), onlyBytes)
  if (!accepts(shape, "any", "text")) return Effect.fail(NO_BYTES)
  const value = (accepts(shape, "any") ? parser.decode : parser.decodeAsWritten ?? parser.decode)(bytes)
  // A `Uint8Array` is an object, so a record schema would accept it and return a record.
  const direct = accepts(shape, "record") ? flatMapEager(value, onlyBytes) : value
  const isSame = (value: unknown): boolean => isUint8Array(value) && asBuffer(bytes).equals(value)
  return orFromString(parser, direct, asBuffer(bytes).toString("base64"), isSame)
}

/** Decodes one reading of an item. A schema may expect a bigint or bytes as such or as a string, so both are tried. */
export const decodeScalar = <A>(parser: Parser<A>, scalar: Scalar, language: Language): Effect.Effect<A, string> => {
  switch (scalar.type) {
    case "json":
    case "structure":
      return parse(parser, scalar.value, language)
    case "bytes":
      return decodeBytes(parser, scalar.value)
    case "text":
      // PHP stores empty bytes as the empty string, which is also their base64.
      if (language === "php" && scalar.value === "") return parser.decode("")
      // Bytes and numbers are stored natively, so a text decodes to one only if the user's own schema says so.
      return flatMapEager(
        parser.decode(scalar.value),
        (value) =>
          parser.decodeAsWritten && (isUint8Array(value) || typeof value === "number")
            ? parser.decodeAsWritten(scalar.value)
            : Effect.succeed(value)
      )
    case "integer": {
      const [number, exact] = [Number(scalar.value), BigInt(scalar.value)]
      const small = Number.isSafeInteger(number)
        ? parser.decode(number)
        : Effect.fail("it is past 2^53, so it needs a bigint")
      const large = isReady(small)
        ? small
        : catchAll(small, (reason) => Effect.mapError(parser.decode(exact), () => reason))
      return orFromString(parser, large, scalar.value, (value) => typeof value === "bigint")
    }
    case "float": {
      const isSame = (value: unknown): boolean => Object.is(value, scalar.value)
      return orFromString(parser, parser.decode(scalar.value), String(scalar.value), isSame)
    }
    case "boolean":
      return parser.decode(scalar.value)
  }
}

/** Stores a schema's encoded value as JSON. */
export const structureOf = (json: unknown): Effect.Effect<Scalar, string> =>
  flatMapEager(stringify(json), (value) => Effect.succeed({ type: "structure", value }))

/** Chooses the stored type of a new value. @param json The value as the schema has encoded it. */
export const scalarOf = <A>(parser: Parser<A>, given: A, json: unknown): Effect.Effect<Scalar, string> => {
  const isOwnText = typeof json === "string"
    && (isUint8Array(given) || typeof given === "bigint" || (typeof given === "number" && !Number.isFinite(given)))
  const value = isOwnText || (isUint8Array(given) && accepts(parser.shape(), "octets")) ? given : json
  if (typeof value === "string") {
    return value.isWellFormed() ? Effect.succeed({ type: "text", value }) : Effect.fail("it holds a lone surrogate")
  }
  if (typeof value === "boolean") return Effect.succeed({ type: "boolean", value })
  if (typeof value === "bigint" || Number.isSafeInteger(value)) {
    return Effect.succeed({ type: "integer", value: String(value) })
  }
  if (typeof value === "number") return Effect.succeed({ type: "float", value })
  if (isUint8Array(value)) return Effect.succeed({ type: "bytes", value })
  return structureOf(value)
}

/** A decoded value, and the interpretation of its item that the schema accepted. */
export interface Decoded<A> {
  readonly scalar: Scalar
  readonly value: A
}

/** Whether only JSON can hold the value. */
export const isStructure = (given: unknown, json: unknown): boolean =>
  typeof json === "object" && !isUint8Array(given) && !isUint8Array(json)

/**
 * Encodes a new value in the stored type of the old one, where JavaScript cannot tell the types apart: a whole float
 * stays a float. Returns `undefined` if there is no such type to keep.
 */
export const scalarOfSameType = <A>(
  parser: Parser<A>,
  old: Decoded<A>,
  given: A,
  json: unknown,
  language: Language
): Effect.Effect<Scalar, string> | undefined => {
  const { type, value: stored } = old.scalar
  const staysBytes = isUint8Array(old.value) && isUint8Array(given)
  if (type === "json" || (type === "structure" && (staysBytes || isStructure(given, json)))) {
    return Effect.map(rewrite(parser, stored, json, language), (value) => ({ type, value }))
  }
  if (typeof given !== typeof old.value) return undefined
  if (type === "text" && typeof json === "string" && json.isWellFormed()) return Effect.succeed({ type, value: json })
  const number = [json, given].find((value) => typeof value === "number")
  return type === "float" && number !== undefined ? Effect.succeed({ type, value: number }) : undefined
}
