/** Describes user input for error messages, without leaking values or passwords. */

/** Quotes a user's text on one line, and truncates it if it is longer than any key. */
export const quote = (text: string): string => JSON.stringify(text.length > 250 ? `${text.slice(0, 60)}...` : text)

/** Names a value's type without showing the value, which may be cached data or a password. */
export const kindOf = (value: unknown): string =>
  value === undefined || value === null
    ? String(value)
    : Array.isArray(value)
    ? "an array"
    : typeof value === "object"
    ? "an object"
    : `a ${typeof value}`

/** Describes what a user's function threw. Omits a `SyntaxError`'s message, in which `JSON.parse` quotes its input. */
export const describeThrown = (thrown: unknown): string =>
  thrown instanceof SyntaxError ? thrown.name : thrown instanceof Error ? thrown.message : `it threw ${kindOf(thrown)}`
