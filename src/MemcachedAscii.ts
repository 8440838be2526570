/** The classic text protocol over TCP, TLS or a unix socket. Every server and proxy speaks it. */
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { scopedLayer } from "./internal/effect/core.js"
import { ascii } from "./internal/engine/protocol/ascii.js"
import { checkBoolean } from "./internal/input/check.js"
import { fromConfig } from "./internal/input/options/config.js"
import { makeNetwork } from "./internal/service/network/network.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"
import type { AsciiOptions, ConfigOptions } from "./MemcachedOptions.js"

/** A client whose sockets the scope owns. Bad options fail with `InvalidArgument`; a server that is down does not. */
export const make = (options?: AsciiOptions): Effect.Effect<Memcached, InvalidArgument, Scope.Scope> =>
  makeNetwork("ascii", options, ({ mergeReads = true }) => ({
    protocol: ascii(checkBoolean("mergeReads", mergeReads)),
    udp: undefined
  }))

/** Provides `Memcached` as `make` builds it. */
export const layer = (options?: AsciiOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, make(options))

/** As `layer`, with options from `MEMCACHED_SERVERS` and its kin in Effect's `Config`, laid over `defaults`. */
export const layerConfig = (
  defaults?: AsciiOptions,
  options?: ConfigOptions
): Layer.Layer<Memcached, InvalidArgument> => scopedLayer(Memcached, fromConfig(defaults, options, make))
