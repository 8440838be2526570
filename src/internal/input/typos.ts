/** Detects typos of option names. An ambiguous name is accepted, since rejecting a valid one would break a program. */

/** Up to this length, a new letter makes a different word: `tel` is not a typo of `ttl`, nor `decay` of `delay`. */
const SHORT = 5

/** Other clients' names for the time to live. If one were ignored, the item would never expire. */
const TTL = /^exp(ire|ires|iry|iration|time)$/

/** Lowercases a name, and removes the separators between its words. */
const normalize = (name: string): string => name.toLowerCase().replace(/(?<=[a-z])[-_ ]/g, "")

/** Whether the names differ by at most one edit or transposition, after the first letter. */
const isOneEditApart = (given: string, meant: string): boolean => {
  let same = 0
  while (same < meant.length && given[same] === meant[same]) same++
  if (same === 0) return false
  const [a, b] = [given.slice(same), meant.slice(same)]
  return a.slice(1) === b || a === b.slice(1) || a.slice(1) === b.slice(1)
    || (a[0] === b[1] && a[1] === b[0] && a.slice(2) === b.slice(2))
}

/** Returns the option that a name is probably a typo of, if any. */
export const likelyOption = (name: string, options: Iterable<string>): string | undefined => {
  const given = normalize(name)
  if (given.length < 2) return undefined
  if (TTL.test(given)) return "ttl"
  for (const option of options) {
    const meant = option.toLowerCase()
    if (!isOneEditApart(given, meant)) continue
    if (meant.length > SHORT || [...given].every((letter) => meant.includes(letter))) return option
  }
  return undefined
}
