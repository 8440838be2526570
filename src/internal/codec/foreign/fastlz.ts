/**
 * Decompresses FastLZ, the default of PHP's client. The stream is a series of instructions. The top three bits of each
 * are a match length, where 0 means a run of literal bytes. In the first instruction they are the level.
 */

/** Returns exactly `size` bytes, or `undefined` for a damaged stream. It never reads or writes out of bounds. */
export const decompressFastLz = (stream: Uint8Array, size: number): Uint8Array | undefined => {
  const level = (stream[0] ?? 0xff) >> 5
  // One input byte yields at most 255, so a short stream cannot force a large allocation.
  if (level > 1 || size > 255 * stream.length) return undefined
  const out = new Uint8Array(size)
  let [at, filled] = [0, 0]
  const next = (): number => stream[at++] ?? 0
  while (at < stream.length) {
    const code = at === 0 ? next() & 31 : next()
    if (code < 32) {
      if (at + code >= stream.length || filled + code >= size) return undefined
      for (let i = 0; i <= code; i++) out[filled++] = next()
      continue
    }
    let length = (code >> 5) + 2
    for (let more = length === 9; more;) {
      const part = next()
      length += part
      more = level === 1 && part === 255
    }
    let distance = ((code & 31) << 8) + next() + 1
    if (level === 1 && distance === 8192) distance += (next() << 8) + next()
    if (at > stream.length || distance > filled || filled + length > size) return undefined
    // The source may overlap the copy, which is how runs are written.
    for (const end = filled + length; filled < end; filled++) out[filled] = out[filled - distance]!
  }
  return filled === size ? out : undefined
}
