/** The other languages whose items the codecs read and modify, and their limits. */

/** The language that wrote an item. Under flags 0 it is unknown, and the item may be this library's own. */
export type Language = "php" | "python" | "unknown"

/** The language that wrote a plain-text item with these flags. */
export const languageOf = (flags: number): Language =>
  (flags & 0xffff) === 16 ? "python" : flags === 0 ? "unknown" : "php"

/** Returns the integer, or throws if it exceeds PHP's 64 bits. */
export const checkPhpInteger = (integer: string, where = ""): string => {
  if (BigInt.asIntN(64, BigInt(integer)) !== BigInt(integer)) {
    throw new Error(`its integer${where} is past PHP's 64 bits`)
  }
  return integer
}
