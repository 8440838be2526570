/** From a cache's keys to the text that names their entries. Users have stored under these, so they never change. */
import * as Effect from "effect/Effect"
import { isDate } from "node:util/types"
import { InvalidArgument } from "../../MemcachedError.js"
import type { Parser } from "../codec/parser.js"
import { flawIn, isStruct } from "../codec/same.js"
import { isReady } from "../effect/eager.js"
import { checkString, invalid, refusalFor } from "../input/check.js"

/** The text for a key. Throws `InvalidArgument`. */
export type Naming<K> = (key: K) => string

/** Starts the text of a key that is no plain string. */
const MARK = "\0"

/** JSON with the fields in order. It throws for what JSON would blur, since two keys would then share an entry. */
const canonical = (json: unknown): string => {
  if (Array.isArray(json)) return `[${Array.from(json, (part) => canonical(part ?? null)).join()}]`
  if (typeof json === "bigint") return JSON.stringify(String(json))
  if (typeof json !== "object" || json === null || isDate(json)) {
    const flaw = flawIn(json)
    if (flaw === undefined) return JSON.stringify(json)
    throw invalid("key", `it holds ${flaw}`)
  }
  if (!isStruct(json)) throw invalid("key", "its schema does not encode it as JSON")
  const fields = Object.entries(json).filter(([, part]) => part !== undefined).sort(([a], [b]) => a < b ? -1 : 1)
  return `{${fields.map(([name, part]) => `${JSON.stringify(name)}:${canonical(part)}`).join()}}`
}

/** Keys that are strings. */
export const byString: Naming<unknown> = (key) => checkString("key", key)

/** Keys of a schema. One that encodes as a string names the same entry as that string does without a schema. */
export const bySchema = <K>(parser: Parser<K>): Naming<K> => (key) => {
  const encoded = parser.encode(key)
  const json = isReady(encoded) ? encoded.value : Effect.runSync(Effect.match(encoded, {
    onSuccess: (json) => json,
    onFailure: (reason) => invalid("key", reason)
  }))
  if (json instanceof InvalidArgument) throw json
  return typeof json === "string" && !json.startsWith(MARK) ? json : MARK + canonical(json)
}

/** The text for a key, or why it has none. */
export const nameOrProblem = <K>(naming: Naming<K>, key: K): string | InvalidArgument => {
  try {
    return naming(key)
  } catch (thrown) {
    return refusalFor("key", thrown)
  }
}
