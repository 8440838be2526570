/** The engine's interface to the code above it. The network and the in-memory layers each implement it. */
import type { ByteString } from "../protocol/bytes.js"
import type { ListedItem, Reply } from "../protocol/reply.js"
import type { Request } from "../protocol/request.js"
import type { Address } from "../transport/address.js"

/** The items of one server, a page at a time. */
export interface Cursor {
  /** Whether the listing's request has been sent. */
  readonly sent: boolean
  /** Calls back with the next page, or after the last page with the final reply: `OK` if the listing is complete. */
  next(then: (page: Array<ListedItem> | Reply) => void): void
  stop(): void
}

/** What a request is submitted to: a real or in-memory server, or a placeholder while none is known. */
export interface Destination {
  readonly name: string
  readonly address?: Address | undefined
  /** Accepts a request, and settles it synchronously or later. */
  submit(request: Request): void
  /** Starts to list the items whose keys begin with the prefix. */
  list(prefix: ByteString): Cursor
}

/** Routes a layer's requests to its servers. */
export interface Backend {
  /** The protocol's name, if that protocol cannot list keys. */
  readonly unlistable?: string | undefined
  /** Unix time in milliseconds. */
  now(): number
  /** Picks the server for a request by hashing `key`. */
  pick(key: ByteString, request: Request): Destination
  all(): ReadonlyArray<Destination>
  /** The encoded size of a request that is too large for the transport, or `undefined` if it fits. */
  oversize?(request: Request): number | undefined
}

/** A cursor over pages that are already in memory. */
export const cursorOver = (pages: Array<Array<ListedItem>>, ending: Reply): Cursor => ({
  sent: false,
  next: (then) => then(pages.shift() ?? ending),
  stop() {}
})
