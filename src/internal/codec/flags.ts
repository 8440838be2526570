/**
 * The item flags that this library stores, and what other clients' flags mean. PHP's client uses bits 0 to 6 and 16 to
 * 31, and Python's clients bits 0 to 4, so ours are bits 8 to 15. Text and JSON have flags 0, which other clients read
 * as plain bytes.
 */

/** The value is a zlib stream. */
export const COMPRESSED: number = 1 << 8

/** The value is an entry of `MemcachedCache`. */
export const CACHE_ENTRY: number = 1 << 9

/**
 * Whether the flags mean plain text: 0 for every client, 6 for PHP's JSON, 16 for Python's text. The upper 16 bits
 * belong to a PHP app.
 */
export const isPlainText = (flags: number): boolean =>
  (flags & 0xffff) === 0 || (flags & 0xffff) === 6 || (flags & 0xffff) === 16

const [PHP, PYTHON] = ["PHP, which Codec.php reads", "Python, which Codec.python reads"]

/** PHP's flags for zstd, without the type bits. */
const PHP_ZSTD = 16 | 128

/** For error messages: which client probably wrote an item with these flags, and which codec reads it. */
export const likelyWriter = (flags: number): string | undefined => {
  const low = flags & 0xffff
  if (low & COMPRESSED) return "Codec.compressed"
  if (low === CACHE_ENTRY) return "MemcachedCache"
  if (low === 0) return undefined
  const php = low < 8 || [48, 80, PHP_ZSTD].includes(low & ~7)
  const python = [1, 2, 4, 8, 9, 10, 12, 16, 24].includes(flags)
  return [php && PHP, python && PYTHON].filter(Boolean).join(", or ") || undefined
}

/** The reason of the `DecodeError` for flags that a codec does not support. */
export const unknownFormatReason = (flags: number): string => {
  if (flags & COMPRESSED) return "it is compressed, so it needs Codec.compressed"
  return (flags & 0xfff8) === PHP_ZSTD
    ? "it is compressed with zstd, which is not supported; in PHP, set Memcached::OPT_COMPRESSION_TYPE to Memcached::COMPRESSION_ZLIB"
    : "its flags mark another format"
}
