/** Seeded numbers in [0, 1), from Marsaglia's xorshift, with helpers. */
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
