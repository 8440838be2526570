/** A server's address, and its forms for messages and for connecting. */

/** Where a server listens. */
export interface Address {
  /** The host as configured, since key placement hashes this text. For a unix socket, its path. */
  readonly host: string
  /** 0 for a unix socket. */
  readonly port: number
  /** The IP address from discovery, if any, which is used instead of resolving `host`. */
  readonly ip?: string | undefined
  /** The DNS name that resolved to `host`. The server's TLS certificate is checked against it. */
  readonly foundUnder?: string | undefined
}

/** Whether the address is a unix socket. */
export const isPath = (address: Address): boolean => address.port === 0

/** How a server is named in errors and results: `host:port`, `[::1]:port` or a path. */
export const nameOf = (address: Address): string =>
  isPath(address) ? address.host : `${address.host.includes(":") ? `[${address.host}]` : address.host}:${address.port}`

/** The address as Node's `net.connect` takes it. */
export const targetOf = (address: Address): { host: string; port: number; path?: string } =>
  isPath(address)
    ? { host: address.host, port: 0, path: address.host }
    : { host: address.ip ?? address.host, port: address.port }
