/** What the engine offers to the code above it, whichever layer it serves. */
import type { ByteString } from "../protocol/bytes.js"
import type { Listed, Reply } from "../protocol/reply.js"
import type { Request } from "../protocol/request.js"
import type { Address } from "../transport/address.js"

/** The items of one server, a page at a time. */
export interface Cursor {
  /** Whether the server has been asked. */
  readonly sent: boolean
  /** Calls back with the next page. After the last comes the reply that ended the listing, `OK` if it is whole. */
  next(then: (page: Array<Listed> | Reply) => void): void
  stop(): void
}

/** A server, or what stands for one. */
export interface Destination {
  readonly name: string
  readonly address?: Address | undefined
  /** Takes a request, and settles it now or later. */
  submit(request: Request): void
  /** Starts to list the items whose keys begin with the prefix. */
  list(prefix: ByteString): Cursor
}

/** Where a layer's requests go. */
export interface Backend {
  /** The name of the protocol, if it cannot list keys. */
  readonly unlistable?: string | undefined
  /** Unix time in milliseconds. */
  now(): number
  /** The server for a request, by the key that is hashed. */
  pick(key: ByteString, request: Request): Destination
  all(): ReadonlyArray<Destination>
  /** The bytes of a request that is too large for the transport. */
  oversize?(request: Request): number | undefined
}

/** A cursor over pages that are at hand. */
export const cursorOver = (pages: Array<Array<Listed>>, ending: Reply): Cursor => ({
  sent: false,
  next: (then) => then(pages.shift() ?? ending),
  stop() {}
})
