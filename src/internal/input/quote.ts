/** A user's text for a message: in quotes, on one line, and cut short if it is longer than any key. */
export const quote = (text: string): string => JSON.stringify(text.length > 250 ? `${text.slice(0, 60)}...` : text)

/** What kind of thing was given, without showing it: it may be a value or a password. */
export const kindOf = (value: unknown): string =>
  value === undefined || value === null
    ? String(value)
    : Array.isArray(value)
    ? "an array"
    : typeof value === "object"
    ? "an object"
    : `a ${typeof value}`

/** What a user's function threw. A syntax error's message is left out, since `JSON.parse` quotes its input there. */
export const describeThrown = (thrown: unknown): string =>
  thrown instanceof SyntaxError ? thrown.name : thrown instanceof Error ? thrown.message : `it threw ${kindOf(thrown)}`
