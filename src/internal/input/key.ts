import { InvalidKey, KeyTooLong } from "../../MemcachedError.js"
import { type ByteString, toByteString } from "../engine/protocol/bytes.js"
import { MAX_KEY } from "../engine/protocol/limits.js"
import { kindOf } from "./quote.js"

/** A space, a control character or a lone surrogate. */
export const NOT_IN_KEY: RegExp = /[ \p{Cc}\p{Cs}]/u

const PRINTABLE_ASCII = /^[!-~]+$/

/** The bytes of a valid key, without the prefix. Throws the typed error for any other. */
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

/** The bytes of a group key. It is only hashed and never sent, so any text will do. Throws `InvalidKey`. */
export const checkGroupKey = (key: unknown): ByteString => {
  if (typeof key !== "string") throw new InvalidKey({ key: "", reason: `in groupKey is ${kindOf(key)}, not a string` })
  if (PRINTABLE_ASCII.test(key)) return key
  if (key !== "" && key.isWellFormed()) return toByteString(key)
  throw new InvalidKey({ key, reason: `in groupKey ${key === "" ? "is empty" : "holds a lone surrogate"}` })
}
