/** A key is 1 to 250 bytes of UTF-8, with no space or control character. This module makes one of any text. */
import { Buffer } from "node:buffer"
import { createHash } from "node:crypto"
import { NOT_IN_KEY } from "./internal/input/key.js"

const MAX_ESCAPED = 150
const AS_IT_IS = /^[!-$&-~]{1,150}$/
const UNSAFE = new RegExp(`%|${NOT_IN_KEY.source}`, "gu")

const escapeCharacter = (character: string): string => {
  const hex = character.charCodeAt(0).toString(16).toUpperCase()
  return hex.length > 2 ? `%u${hex}` : `%${hex.padStart(2, "0")}`
}

/**
 * Makes a valid key of any text. Different texts get different keys, which are stable across releases. The result takes
 * at most 150 bytes, which leaves 100 for a `keyPrefix`.
 *
 * `%` and forbidden characters are percent-encoded. A longer result is truncated, and ends in its SHA-256.
 *
 * @example
 * Key.escape("user:42") // "user:42"
 * Key.escape("New York") // "New%20York"
 */
export const escape = (text: string): string => {
  if (AS_IT_IS.test(text)) return text
  const escaped = text.replace(UNSAFE, escapeCharacter) || "%"
  if (Buffer.byteLength(escaped) <= MAX_ESCAPED) return escaped
  const ending = `%#${createHash("sha256").update(escaped).digest("base64url")}`
  const { read } = new TextEncoder().encodeInto(escaped, new Uint8Array(MAX_ESCAPED - ending.length))
  return escaped.slice(0, read) + ending
}
