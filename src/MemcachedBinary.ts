/** The binary protocol over TCP, TLS or a unix socket. It is the one with SASL, and has no `keys` or `timeToLive`. */
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { scopedLayer } from "./internal/effect/core.js"
import { binary } from "./internal/engine/protocol/binary.js"
import { fromConfig } from "./internal/input/options/config.js"
import { makeNetwork } from "./internal/service/network/network.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"
import type { ConfigOptions, TcpOptions } from "./MemcachedOptions.js"

/** A client whose sockets the scope owns. Bad options fail with `InvalidArgument`; a server that is down does not. */
export const make = (options?: TcpOptions): Effect.Effect<Memcached, InvalidArgument, Scope.Scope> =>
  makeNetwork("tcp", options, () => ({ protocol: binary, udp: undefined }))

/** Provides `Memcached` as `make` builds it. */
export const layer = (options?: TcpOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, make(options))

/** As `layer`, with options from `MEMCACHED_SERVERS` and its kin in Effect's `Config`, laid over `defaults`. */
export const layerConfig = (defaults?: TcpOptions, options?: ConfigOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, fromConfig(defaults, options, make))
