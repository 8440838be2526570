/** Conversions between strings and bytes. */
import { Buffer, constants, isUtf8 } from "node:buffer"

/**
 * Bytes held in a string, one per character. Keys use this form: an ASCII key is its own byte string, so it is
 * measured, hashed, written and compared without being encoded.
 */
export type ByteString = string

/** Encodes a string as UTF-8. */
export const toByteString = (text: string): ByteString => Buffer.from(text).toString("latin1")

/** Decodes UTF-8, with U+FFFD for malformed bytes. */
export const fromByteString = (bytes: ByteString): string => Buffer.from(bytes, "latin1").toString()

/** Wraps the bytes in a `Buffer`, without copying. */
export const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)

/** The bytes of a value. Zero-copy unless the value is a string. */
export const bytesOf = (value: string | Uint8Array): Buffer =>
  typeof value === "string" ? Buffer.from(value) : asBuffer(value)

/** Copies a range into memory of its own, outside Node's buffer pool. */
export const copyOf = (data: Buffer, start: number, end: number): Uint8Array => {
  const copy = new Uint8Array(end - start)
  data.copy(copy, 0, start, end)
  return copy
}

/** Decodes UTF-8, and keeps a leading U+FEFF. `undefined` if the bytes are malformed or too long for a string. */
export const textOf = (data: Buffer, start = 0, end: number = data.length): string | undefined => {
  if (end - start > constants.MAX_STRING_LENGTH) return undefined
  // UTF-8 is the default, and naming an encoding makes Node resolve the name.
  const text = data.toString(undefined, start, end)
  // Malformed bytes decode to U+FFFD, so a text without one needs no validation.
  return text.includes("\uFFFD") && !isUtf8(data.subarray(start, end)) ? undefined : text
}
