/** A lossless JSON parser. Unlike `JSON.parse`, it keeps a number's digits and the order of integer-like keys. */

/** A JSON value with its source text. A list's parts are keyed by their indexes. */
export type JsonTree =
  | { readonly type: "scalar"; readonly source: string }
  | { readonly type: "list" | "record"; readonly source: string; readonly parts: ReadonlyMap<string, JsonTree> }

/** Whether the source text is an integer literal. */
export const isInteger = (source: string): boolean => /^-?\d+$/.test(source)

/** Whether the source text is a number with a fraction or an exponent. */
export const isFloat = (source: string): boolean => /^-?\d+[.eE]/.test(source)

/**
 * Whether converting this integer to a `number` changes it. One that JavaScript prints with the same digits counts as
 * unchanged, since that is how this library stores a large number.
 */
export const isRounded = (integer: string): boolean => integer.length > 15 && String(Number(integer)) !== integer

const [SEPARATORS, NUMBER_ENDS] = [" \t\r\n,:\ufeff", " \t\r\n,]}"]

const isDigit = (code: number): boolean => code >= 48 && code <= 57

/** The index after the string that opens at `start`. */
const endOfString = (text: string, start: number): number => {
  let at = start + 1
  while (text[at] !== "\"") at += text[at] === "\\" ? 2 : 1
  return at + 1
}

/**
 * Whether `JSON.parse` rounds an integer in this valid JSON. Such an integer has at least 16 digits, so only every 16th
 * character is inspected.
 */
export const hasRoundedInteger = (text: string): boolean => {
  // Digits inside a string do not count. Strings are scanned lazily, only up to the latest candidate.
  let scanned = 0
  for (let at = 15; at < text.length; at += 16) {
    if (!isDigit(text.charCodeAt(at))) continue
    let start = at
    while (start > 0 && isDigit(text.charCodeAt(start - 1))) start--
    while (at < text.length && isDigit(text.charCodeAt(at))) at++
    if (at - start < 16) continue
    const [previous = " ", next = " "] = [text[start - (text[start - 1] === "-" ? 2 : 1)], text[at]]
    if (!`${SEPARATORS}[`.includes(previous) || !NUMBER_ENDS.includes(next) || !isRounded(text.slice(start, at))) {
      continue
    }
    while (scanned < start) scanned = text[scanned] === "\"" ? endOfString(text, scanned) : scanned + 1
    if (scanned === start) return true
  }
  return false
}

/** Parses a text that `JSON.parse` has accepted. It does not validate. */
export const parseTree = (text: string): JsonTree => {
  let at = 0
  const peek = (): string | undefined => {
    while (at < text.length && SEPARATORS.includes(text[at]!)) at++
    return text[at]
  }
  const next = (): JsonTree => {
    const first = peek()
    const start = at++
    if (first === "[" || first === "{") {
      const parts = new Map<string, JsonTree>()
      while (peek() !== (first === "[" ? "]" : "}")) {
        parts.set(first === "[" ? String(parts.size) : JSON.parse(next().source), next())
      }
      return { type: first === "[" ? "list" : "record", source: text.slice(start, ++at), parts }
    }
    if (first === "\"") at = endOfString(text, start)
    else while (at < text.length && !NUMBER_ENDS.includes(text[at]!)) at++
    return { type: "scalar", source: text.slice(start, at) }
  }
  return next()
}
