/** Tells a slip of the pen from a name of its own. In doubt it is a name, since refusing one breaks a program. */

/** Up to this length, one new letter makes another word: `tel` is no `ttl`, and `decay` no `delay`. */
const SHORT = 5

/** What other clients call the time to live. An item would otherwise live for ever. */
const TTL = /^exp(ire|ires|iry|iration|time)$/

/** Without case, and without what stands between its words. */
const plain = (name: string): string => name.toLowerCase().replace(/(?<=[a-z])[-_ ]/g, "")

/** Whether they differ at most in one letter after the first, or in the order of two. */
const isOneSlip = (given: string, meant: string): boolean => {
  let same = 0
  while (same < meant.length && given[same] === meant[same]) same++
  if (same === 0) return false
  const [a, b] = [given.slice(same), meant.slice(same)]
  return a.slice(1) === b || a === b.slice(1) || a.slice(1) === b.slice(1)
    || (a[0] === b[1] && a[1] === b[0] && a.slice(2) === b.slice(2))
}

/** The option that a name looks like a misspelling of, if any. */
export const likelyOption = (name: string, options: Iterable<string>): string | undefined => {
  const given = plain(name)
  if (given.length < 2) return undefined
  if (TTL.test(given)) return "ttl"
  for (const option of options) {
    const meant = option.toLowerCase()
    if (!isOneSlip(given, meant)) continue
    if (meant.length > SHORT || [...given].every((letter) => meant.includes(letter))) return option
  }
  return undefined
}
