/**
 * The ASCII or binary protocol over UDP, which the server enables with `-U`. A request must fit 1400 bytes, and a lost
 * datagram is a `TimedOut`.
 */
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { scopedLayer } from "./internal/effect/core.js"
import { ascii } from "./internal/engine/protocol/ascii.js"
import { binary } from "./internal/engine/protocol/binary.js"
import { datagrams } from "./internal/engine/transport/udp.js"
import { checkChoice } from "./internal/input/options/common.js"
import { fromConfig } from "./internal/input/options/config.js"
import { makeNetwork } from "./internal/service/network/network.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"
import type { ConfigOptions, UdpOptions } from "./MemcachedOptions.js"

/**
 * Creates a client whose connection pool closes with the scope. It connects on first use, so an unreachable server is
 * no error here. Bad options fail with `InvalidArgument`.
 */
export const make = (options?: UdpOptions): Effect.Effect<Memcached, InvalidArgument, Scope.Scope> =>
  makeNetwork("udp", options, ({ protocol = "ascii" }) => ({
    protocol: checkChoice("protocol", protocol, ["ascii", "binary"]) === "ascii" ? ascii(false) : binary,
    udp: datagrams
  }))

/** Provides `Memcached`, with a connection pool that closes with the layer. Bad options fail with `InvalidArgument`. */
export const layer = (options?: UdpOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, make(options))

/** Like `layer`, but environment variables such as `MEMCACHED_SERVERS`, read through `Config`, override `defaults`. */
export const layerConfig = (defaults?: UdpOptions, options?: ConfigOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, fromConfig(defaults, options, make))
