/** Validates keys, and encodes them as bytes. */
import { InvalidKey, KeyTooLong } from "../../MemcachedError.js"
import { type ByteString, toByteString } from "../engine/protocol/bytes.js"
import { MAX_KEY } from "../engine/protocol/limits.js"
import { kindOf } from "./quote.js"

/** A space, a control character or a lone surrogate. */
export const NOT_IN_KEY: RegExp = /[ \p{Cc}\p{Cs}]/u

const PRINTABLE_ASCII = /^[!-~]+$/

/** Returns a key's bytes, without the prefix. Throws `InvalidKey` or `KeyTooLong`. */
export const checkKey = (key: unknown, prefix: ByteString): ByteString => {
  if (typeof key !== "string") throw new InvalidKey({ key: "", reason: `is ${kindOf(key)}, not a string` })
  let bytes = key
  if (!PRINTABLE_ASCII.test(key)) {
    if (key === "") throw new InvalidKey({ key, reason: "is empty" })
    if (NOT_IN_KEY.test(key)) {
      throw new InvalidKey({ key, reason: "holds a space, a control character or a lone surrogate" })
    }
    bytes = toByteString(key)
  }
  const size = prefix.length + bytes.length
  if (size > MAX_KEY) throw new KeyTooLong({ key, size })
  return bytes
}

/** Returns a group key's bytes. It is hashed and never sent, so any non-empty text is fine. Throws `InvalidKey`. */
export const checkGroupKey = (key: unknown): ByteString => {
  if (typeof key !== "string") throw new InvalidKey({ key: "", reason: `in groupKey is ${kindOf(key)}, not a string` })
  if (PRINTABLE_ASCII.test(key)) return key
  if (key !== "" && key.isWellFormed()) return toByteString(key)
  throw new InvalidKey({ key, reason: `in groupKey ${key === "" ? "is empty" : "holds a lone surrogate"}` })
}
