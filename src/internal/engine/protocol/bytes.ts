import { Buffer, constants, isUtf8 } from "node:buffer"

/**
 * Bytes held in a string, one to a character. Keys travel in this form: an ASCII key is its own byte string, so the
 * usual key is measured, hashed, written and compared without being encoded.
 */
export type ByteString = string

/** The UTF-8 bytes of a text. */
export const toByteString = (text: string): ByteString => Buffer.from(text).toString("latin1")

/** The text of UTF-8 bytes, with U+FFFD for any that are malformed. */
export const fromByteString = (bytes: ByteString): string => Buffer.from(bytes, "latin1").toString()

/** The same memory, with `Buffer`'s methods. */
export const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)

/** The bytes of a value; shared with it unless it is a string. */
export const bytesOf = (value: string | Uint8Array): Buffer =>
  typeof value === "string" ? Buffer.from(value) : asBuffer(value)

/** A copy that shares its memory with nothing. */
export const copyOf = (data: Buffer, start: number, end: number): Uint8Array => {
  const copy = new Uint8Array(end - start)
  data.copy(copy, 0, start, end)
  return copy
}

/** The text of the bytes, a leading U+FEFF included, or `undefined` if they are not UTF-8. */
export const textOf = (data: Buffer, start = 0, end: number = data.length): string | undefined => {
  if (end - start > constants.MAX_STRING_LENGTH) return undefined
  // UTF-8 is the default, and naming it costs a look-up.
  const text = data.toString(undefined, start, end)
  // Malformed bytes decode to U+FFFD, so a text without one needs no second look.
  return text.includes("\uFFFD") && !isUtf8(data.subarray(start, end)) ? undefined : text
}
