/** Where a server listens. */
export interface Address {
  /** As it was configured, since placement hashes this text. For a unix socket, its path. */
  readonly host: string
  /** 0 for a unix socket. */
  readonly port: number
  /** Where to connect in place of looking `host` up, if discovery said so. */
  readonly ip?: string | undefined
  /** The name that `host` was found under, which is the one that its certificate bears. */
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
