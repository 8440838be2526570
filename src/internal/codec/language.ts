/** The languages whose items are read, and what they can hold. */

/** Whose item it is. Under flags 0 that is not known, and it may be this library's own. */
export type Language = "php" | "python" | "unknown"

/** Whose plain text has these flags. */
export const languageOf = (flags: number): Language =>
  (flags & 0xffff) === 16 ? "python" : flags === 0 ? "unknown" : "php"

/** Throws for an integer that PHP cannot hold. */
export const checkPhpInteger = (integer: string, where = ""): string => {
  if (BigInt.asIntN(64, BigInt(integer)) !== BigInt(integer)) {
    throw new Error(`its integer${where} is past PHP's 64 bits`)
  }
  return integer
}
