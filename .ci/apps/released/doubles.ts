// An app's test doubles. A new required member breaks them, as does one in what they return.
import { Duration, Effect, Layer, Option, Stream } from "effect"
import { Memcached, type MemcachedCache, NotFound, NotStored } from "effect-memcached"

const item = { value: new Uint8Array(), flags: 0, cas: 1n }

const service: Memcached = {
  set: () => Effect.void,
  add: (key) => Effect.fail(new NotStored({ key })),
  replace: () => Effect.void,
  append: () => Effect.void,
  prepend: () => Effect.void,
  cas: (key) => Effect.fail(new NotFound({ key })),
  get: (key) => Effect.succeed(Option.some(key)),
  getBytes: () => Effect.succeed(Option.some(item.value)),
  gets: () => Effect.succeed(Option.some(item)),
  getMany: (keys) => Effect.succeed(new Map([...keys].map((key) => [key, key]))),
  getsMany: (keys) => Effect.succeed(new Map([...keys].map((key) => [key, item]))),
  setMany: () => Effect.void,
  delete: () => Effect.succeed(true),
  deleteMany: () => Effect.void,
  touch: () => Effect.succeed(true),
  getAndTouch: () => Effect.succeed(Option.some(item)),
  timeToLive: () => Effect.succeed(Option.some(Duration.seconds(1))),
  increment: (_, by = 1) => Effect.succeed(BigInt(by)),
  decrement: (_, by = 1) => Effect.succeed(BigInt(by)),
  modify: (_, f) => Effect.sync(() => f(Option.none())),
  flush: () => Effect.void,
  version: () => Effect.succeed(new Map([["server", "1.6"]])),
  stats: () => Effect.succeed(new Map([["server", new Map([["pid", "1"]])]])),
  keys: () => Stream.make({ key: "k", expiresAt: Option.none(), size: 1 }),
  execute: () => Effect.die("unused"),
  batch: () => Effect.die("unused")
}

export const layer: Layer.Layer<Memcached> = Layer.succeed(Memcached, service)

export const cache: MemcachedCache.MemcachedCache<string, "down", number> = {
  get: (id) => Effect.succeed(id.toFixed()),
  getMany: (ids) => Effect.succeed(new Map([...ids].map((id) => [id, id.toFixed()]))),
  getOption: (id) => Effect.succeed(Option.some(id.toFixed())),
  refresh: () => Effect.fail("down" as const),
  set: (id, value) => Effect.log(id.toFixed(), value.trim()),
  invalidate: () => Effect.void,
  invalidateMany: () => Effect.void
}
