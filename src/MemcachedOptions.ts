/** The options of the layers. Each layer checks its own, and fails with `InvalidArgument` for a bad one. */
import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type * as Tls from "node:tls"
import type { DurationInput, Socket } from "./internal/effect/types.js"
import type { Ttl } from "./Item.js"

/** A server, in parts. The port defaults to 11211 and the weight to 1. */
export type Server =
  | { readonly host: string; readonly port?: number | undefined; readonly weight?: number | undefined }
  | { readonly path: string; readonly weight?: number | undefined }

/** Makes a socket to a server, as `NodeSocket.makeNet` does. `path` is set for a unix socket. */
export type SocketFactory = (
  server: { readonly host: string; readonly port: number; readonly path?: string }
) => Socket | Effect.Effect<Socket, unknown, Scope.Scope>

/** The options of every layer. */
export interface CommonOptions {
  /** Sent before every key and taken off in results. It counts toward the 250 bytes, and is not hashed. */
  readonly keyPrefix?: string | undefined
  /**
   * The server's `-I`, in bytes. Default: 1 MiB. If this is higher than the server's, an oversized write is refused
   * there and not here, and a `set` takes the old value with it.
   */
  readonly maxItemSize?: number | undefined
  /** Emit a span and metrics for each command. Default: false, which costs nothing. */
  readonly telemetry?: boolean | undefined
}

/** The options of every layer that talks to servers. */
export interface NetworkOptions extends CommonOptions {
  /**
   * A list, or one string with commas, semicolons or white space between entries: `host`, `host:port`,
   * `host:port:weight`, `[::1]:port`, a socket's path, or `memcached://user:password@host:port`.
   * Default: `127.0.0.1:11211`.
   */
  readonly servers?: string | ReadonlyArray<string | Server> | undefined
  /** How keys are spread, as libmemcached does under the same name. Default: `"ketama-weighted"`. */
  readonly distribution?: "ketama-weighted" | "ketama" | "modula" | undefined
  /** The key hash. Default: `"md5"` with `"ketama-weighted"`, else `"default"`, which is Jenkins one-at-a-time. */
  readonly hash?: "default" | "crc" | "fnv1a_32" | "md5" | "murmur3" | undefined
  /**
   * The longest that a server may take over a command, connecting and login included. Time in which this process is
   * blocked, or the command is queued behind others, does not count. Default: 1 second.
   */
  readonly timeout?: DurationInput | undefined
  /**
   * The longest that a command, a `batch` or a `modify` takes, queued or written. A `cache.get` that misses sends three
   * or four commands, and each gets this long. One that passes it while it waits for its connection is never sent. On a
   * connection that is ready, a slow event-loop iteration does not cancel the calls made in it. Default: none.
   */
  readonly deadline?: DurationInput | undefined
  /** The connections to each server. They open when first needed. */
  readonly pool?: {
    /** Default: 1, which is fastest, as all callers share its writes. With more, a large value holds up fewer. */
    readonly size?: number | undefined
    /** How long an unused connection stays open; it may be infinite. Default: 1 minute. */
    readonly idleTimeout?: DurationInput | undefined
  } | undefined
  /**
   * Move a dead server's keys to the others until it returns, which may then serve stale data. With `maxTtl`, what is
   * written to a failover server lives at most so long. Default: false.
   */
  readonly failover?: boolean | { readonly maxTtl?: Ttl | undefined } | undefined
  /** Poll for the list of servers. A change can move a key back to a server that has its old value. Default: off. */
  readonly discovery?: boolean | DiscoveryOptions | undefined
}

/** How the list of servers is kept up to date. A poll that fails, or lists none, keeps the last list. */
export interface DiscoveryOptions {
  /**
   * `"dns"`: each address of the names in `servers` is a server. An `Effect`: it returns the list, and `servers`, if
   * set, is used until it first has. Default: `servers` is one ElastiCache or Memorystore configuration endpoint.
   */
  readonly source?: "dns" | Effect.Effect<string | ReadonlyArray<string | Server>, unknown> | undefined
  /** Default: 1 minute. */
  readonly interval?: DurationInput | undefined
}

/** How `layerConfig` reads its variables. */
export interface ConfigOptions {
  /** What their names start with: `"SESSIONS"` reads `SESSIONS_SERVERS` and its kin. Default: `"MEMCACHED"`. */
  readonly namespace?: string | undefined
}

/** The options of the layers over TCP and unix sockets. */
export interface TcpOptions extends NetworkOptions {
  /** `true`, or Node's TLS options. The certificate is verified unless these say otherwise. Default: no TLS. */
  readonly tls?: boolean | Tls.ConnectionOptions | undefined
  /** The login for each connection, unless a server's URL has its own. Without TLS it travels in the clear. */
  readonly auth?: {
    readonly username: string | Redacted.Redacted<string>
    readonly password: string | Redacted.Redacted<string>
  } | undefined
  /** Connect through any of Effect's sockets. Default: `node:net`, which is faster. */
  readonly socket?: SocketFactory | undefined
}

/** The options of `MemcachedAscii`. */
export interface AsciiOptions extends TcpOptions {
  /**
   * Send concurrent reads as one multi-key `get`, which is much faster. Behind a proxy, the first read that meets
   * a dead server then fails its neighbours too. Default: true.
   */
  readonly mergeReads?: boolean | undefined
}

/** The options of `MemcachedUdp`. */
export interface UdpOptions extends NetworkOptions {
  /** The protocol inside the datagrams. Default: `"ascii"`. */
  readonly protocol?: "ascii" | "binary" | undefined
}

/** The options of `MemcachedMemory`. */
export interface MemoryOptions extends CommonOptions {
  /** The bytes to hold before the least recently used items are evicted. Default: 64 MiB, or `maxItemSize` if more. */
  readonly maxBytes?: number | undefined
  /** So many stores of `maxBytes` each, placed as a cluster is, so that a forgotten `groupKey` shows. Default: 1. */
  readonly serverCount?: number | undefined
  /**
   * Asked for each request, with its server's name: `memory`, or `memory-1`, `memory-2` and so on. A server that is down
   * fails as a refused connection does, with a `ConnectionError` that was not `sent`, and keeps its items.
   */
  readonly isDown?: ((server: string) => boolean) | undefined
}
