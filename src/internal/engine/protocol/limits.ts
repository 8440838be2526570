/** The longest key that memcached takes, in bytes. */
export const MAX_KEY = 250

/** The largest token or counter. */
export const MAX_UINT64: bigint = 2n ** 64n - 1n

/** The last Unix time that every protocol carries. The text protocols drop an item with a later one at once. */
export const LAST_UNIX_TIME: number = 2 ** 31 - 1

/** What an item counts against the server's `-I`: its key and value, a header, and its flags if it has any. */
export const itemSize = (keyBytes: number, valueBytes: number, flags: number): number =>
  59 + keyBytes + valueBytes + (flags === 0 ? 0 : 4)

/** The least that a server's `-I` can be. */
export const MIN_ITEM_LIMIT = 1024

/** The most that a request over UDP may take, with its frame. */
export const MAX_DATAGRAM = 1400

/** The longest reply line. Real ones stay under 1 KiB. */
export const MAX_LINE: number = 8 * 1024

/** The longest `stats` reply. The longest real one, `stats conns`, takes about 150 bytes a connection. */
export const MAX_STATS: number = 16 * 1024 * 1024

/** The longest list of nodes from discovery. One node takes about 80 bytes. */
export const MAX_CONFIG: number = 256 * 1024

/** The largest value in a reply. Other clients may store more than our own `maxItemSize`, hence the floor. */
export const maxReplyValue = (maxItemSize: number): number => Math.max(maxItemSize, 64 * 1024 * 1024)

/** The bytes of a value that fits an item, or a datagram, of that size under any key and with any command. */
export const maxItemValueFor = (size: number): number => size - MAX_KEY - 100
