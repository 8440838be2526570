/**
 * A seeded generator of numbers in [0, 1), using Marsaglia's xorshift, with helpers for integers and array elements.
 */
export const seeded = (seed: number) => {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1
  const next = () => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (state >>> 0) / 2 ** 32
  }
  const below = (bound: number) => Math.floor(next() * bound)
  return { next, below, pick: <A>(items: ReadonlyArray<A>) => items[below(items.length)] }
}
