/** The options of the layers. Each layer checks its own, and fails with `InvalidArgument` for a bad one. */
import type * as Effect from "effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type * as Tls from "node:tls"
import type { DurationInput, Socket } from "./internal/effect/types.js"
import type { Ttl } from "./Item.js"

/** A server's address. The port defaults to 11211 and the weight to 1. */
export type Server =
  | { readonly host: string; readonly port?: number | undefined; readonly weight?: number | undefined }
  | { readonly path: string; readonly weight?: number | undefined }

/** Makes a socket to a server, as `NodeSocket.makeNet` does. `path` is set for a unix socket. */
export type SocketFactory = (
  server: { readonly host: string; readonly port: number; readonly path?: string }
) => Socket | Effect.Effect<Socket, unknown, Scope.Scope>

/** The options of every layer. */
export interface CommonOptions {
  /**
   * A namespace, prepended to every key and stripped from results. It counts toward the 250 bytes, and is not hashed.
   */
  readonly keyPrefix?: string | undefined
  /**
   * The server's `-I`, in bytes. Never set it higher: a `set` that the server refuses deletes the old value. Default: 1
   * MiB.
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
  /**
   * Consistent hashing (ketama) or modulo, matching libmemcached's option of that name. Default: `"ketama-weighted"`.
   */
  readonly distribution?: "ketama-weighted" | "ketama" | "modula" | undefined
  /** The key hash. Default: `"md5"` with `"ketama-weighted"`, else `"default"`, which is Jenkins one-at-a-time. */
  readonly hash?: "default" | "crc" | "fnv1a_32" | "md5" | "murmur3" | undefined
  /**
   * How long a server may take to reply, including connecting and authentication. Time in which this process is
   * blocked, or the command is queued, does not count. Default: 1 second.
   */
  readonly timeout?: DurationInput | undefined
  /**
   * How long a command, `batch` or `modify` may take, queueing included. A cache miss sends three or four commands,
   * each with its own deadline. A command still waiting for its connection at the deadline is never sent. On a ready
   * connection, a slow event-loop iteration does not cancel the commands issued in it. Default: none.
   */
  readonly deadline?: DurationInput | undefined
  /** The connection pool of each server. Connections open on first use. */
  readonly pool?: {
    /** Connections per server. Raise it if large values block small ones. Default: 1, which pipelines best. */
    readonly size?: number | undefined
    /** How long an unused connection stays open; it may be infinite. Default: 1 minute. */
    readonly idleTimeout?: DurationInput | undefined
  } | undefined
  /**
   * Move a down server's keys to the others until it returns. This can serve stale values. `maxTtl` caps the life of
   * items written to a failover server. Default: false.
   */
  readonly failover?: boolean | { readonly maxTtl?: Ttl | undefined } | undefined
  /** Service discovery. A change can move a key back to a server that holds a stale value. Default: off. */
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

/** How `layerConfig` reads environment variables. */
export interface ConfigOptions {
  /** The prefix of their names: `"SESSIONS"` reads `SESSIONS_SERVERS` and so on. Default: `"MEMCACHED"`. */
  readonly namespace?: string | undefined
}

/** The options of the layers over TCP and unix sockets. */
export interface TcpOptions extends NetworkOptions {
  /** `true`, or Node's TLS options. The certificate is verified unless these say otherwise. Default: no TLS. */
  readonly tls?: boolean | Tls.ConnectionOptions | undefined
  /**
   * Credentials for authentication: SASL on `MemcachedBinary`, and the server's `-Y` on the other layers. Those in
   * a server's URL take precedence. Without TLS they are sent in plain text.
   */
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
   * Send concurrent reads as one multi-get, which is much faster. Behind a proxy, the first read that hits a dead
   * backend then fails the others in flight. Default: true.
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
  /**
   * Simulates a cluster of this many servers, each of `maxBytes`, so that a forgotten `groupKey` misses. Default: 1.
   */
  readonly serverCount?: number | undefined
  /**
   * Simulates an outage. It is called for each request, with the server's name: `memory`, or `memory-1`, `memory-2` and
   * so on. A down server fails with a `ConnectionError` that was not `sent`, and keeps its items.
   */
  readonly isDown?: ((server: string) => boolean) | undefined
}
