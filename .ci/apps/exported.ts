// What a library on top of this one exports without annotations. Generic calls give types that no signature shows.
import { Effect, Schema } from "effect"
import { Codec, Command, Memcached, MemcachedCache, MemcachedError } from "effect-memcached"

const get = Command.Get.make({ key: "k" })

export const batch = Memcached.batch([get, Command.Increment.make({ key: "n" })])
export const first = Effect.map(batch, ([outcome]) => outcome)
export const list = Memcached.batch(["a", "b"].map((key) => Command.Delete.make({ key })))
export const one = Memcached.execute(get)
export const execute = <C extends Command.Command>(command: C) => Memcached.execute(command)
export const inBatch = <C extends Command.Command>(command: C) => Memcached.batch([command])
export const client = Effect.map(Memcached, (service) => ({ ...service }))
export const intercepted = Memcached.intercept((command, next) => next(command))

export const codec = Codec.compressed(Codec.json(Schema.Struct({ x: Schema.Number })))
export const encoded = codec.encode({ x: 1 })
export const read = Codec.getMany(codec, ["k"])
export const message = Schema.Struct({ get: Command.Get, any: Command.Command, error: MemcachedError })

export const cache = MemcachedCache.make({
  name: "points",
  key: Schema.Number,
  codec,
  ttl: "1 hour",
  lookup: (x) => Effect.succeed({ x })
})
