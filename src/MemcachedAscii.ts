/** The ASCII (text) protocol over TCP, TLS or a unix socket. Every server and proxy supports it. */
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

/**
 * Creates a client whose connection pool closes with the scope. It connects on first use, so an unreachable server is
 * no error here. Bad options fail with `InvalidArgument`.
 */
export const make = (options?: AsciiOptions): Effect.Effect<Memcached, InvalidArgument, Scope.Scope> =>
  makeNetwork("ascii", options, ({ mergeReads = true }) => ({
    protocol: ascii(checkBoolean("mergeReads", mergeReads)),
    udp: undefined
  }))

/** Provides `Memcached`, with a connection pool that closes with the layer. Bad options fail with `InvalidArgument`. */
export const layer = (options?: AsciiOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, make(options))

/** Like `layer`, but environment variables such as `MEMCACHED_SERVERS`, read through `Config`, override `defaults`. */
export const layerConfig = (
  defaults?: AsciiOptions,
  options?: ConfigOptions
): Layer.Layer<Memcached, InvalidArgument> => scopedLayer(Memcached, fromConfig(defaults, options, make))
