/**
 * The item flags that this library stores. PHP's client uses bits 0 to 6 and 16 to 31, and Python's clients bits 0
 * to 4, so ours are from 8 to 15. Text and JSON have flags 0, the one value that means the same to every client.
 */

/** The value is a zlib stream. */
export const COMPRESSED: number = 1 << 8

/** The value is an entry of `MemcachedCache`. */
export const CACHE_ENTRY: number = 1 << 9

/** Plain text to some client: 0 to all, 6 is PHP's JSON, and 16 is Python's text. */
const PLAIN = new Set([0, 6, 16])

/** Why an item with these flags must not be read as text, if so. PHP keeps its users' own flags in the upper half. */
export const whyNotText = (flags: number): string | undefined =>
  PLAIN.has(flags & 0xffff)
    ? undefined
    : flags & COMPRESSED
    ? "it is compressed, so it needs Codec.compressed"
    : "its flags mark another format, such as another client's serialiser or compression"
