/**
 * The meta protocol of memcached 1.6.10 and later, over TCP, TLS or a unix socket. Replies carry their request's id.
 */
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { scopedLayer } from "./internal/effect/core.js"
import { meta } from "./internal/engine/protocol/meta.js"
import { fromConfig } from "./internal/input/options/config.js"
import { makeNetwork } from "./internal/service/network/network.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"
import type { ConfigOptions, TcpOptions } from "./MemcachedOptions.js"

/** A client whose sockets the scope owns. Bad options fail with `InvalidArgument`; a server that is down does not. */
export const make = (options?: TcpOptions): Effect.Effect<Memcached, InvalidArgument, Scope.Scope> =>
  makeNetwork("tcp", options, () => ({ protocol: meta, udp: undefined }))

/** Provides `Memcached` as `make` builds it. */
export const layer = (options?: TcpOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, make(options))

/** As `layer`, with options from `MEMCACHED_SERVERS` and its kin in Effect's `Config`, laid over `defaults`. */
export const layerConfig = (defaults?: TcpOptions, options?: ConfigOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, fromConfig(defaults, options, make))
