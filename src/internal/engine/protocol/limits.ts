/** memcached's size limits, and the bounds that protect the client from oversized replies. */

/** The longest key that memcached accepts, in bytes. */
export const MAX_KEY = 250

/** The largest cas token or counter. */
export const MAX_UINT64: bigint = 2n ** 64n - 1n

/** The latest Unix time that every protocol can encode. Over the text protocols, a later one expires at once. */
export const LAST_UNIX_TIME: number = 2 ** 31 - 1

/** An item's size as the server's `-I` limit counts it: key, value, a header, and the flags unless they are 0. */
export const itemSize = (keyBytes: number, valueBytes: number, flags: number): number =>
  59 + keyBytes + valueBytes + (flags === 0 ? 0 : 4)

/** The smallest `-I` that a server accepts. */
export const MIN_ITEM_LIMIT = 1024

/** The largest UDP request, including its frame header. */
export const MAX_DATAGRAM = 1400

/** The longest reply line. Real ones stay under 1 KiB. */
export const MAX_LINE: number = 8 * 1024

/** The longest `stats` reply. The longest real one, `stats conns`, takes about 150 bytes a connection. */
export const MAX_STATS: number = 16 * 1024 * 1024

/** The longest node list from a configuration endpoint. One node takes about 80 bytes. */
export const MAX_CONFIG: number = 256 * 1024

/** The largest value in a reply. At least 64 MiB, because other clients may store more than our `maxItemSize`. */
export const maxReplyValue = (maxItemSize: number): number => Math.max(maxItemSize, 64 * 1024 * 1024)

/** The largest value that fits an item or a datagram of `size` bytes, whatever the key and the command. */
export const maxItemValueFor = (size: number): number => size - MAX_KEY - 100
