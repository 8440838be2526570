// Adapters for the other npm clients, each through its own promise API if it has one. Unsupported operations are
// omitted.
import { Effect, Layer, ManagedRuntime, Schema } from "effect"
import { Memcache } from "memcache"
import { MemcacheClient } from "memcache-client"
import Memcached from "memcached"
import memjs from "memjs"
import { promisify } from "node:util"
import { asApp, lookUp, Product } from "./apps.js"
import {
  check,
  checkGroup,
  coldKey,
  COUNT,
  groups,
  idIn,
  keys,
  largeKeys,
  largeValues,
  logKeys,
  type Turn,
  userFields,
  userGroups,
  userKeys,
  userOf,
  values
} from "./rows.js"

// Peers run the typed rows with hand-written code: the same schema and Effect major, and no stampede protection.
const User = Schema.Struct(userFields(Schema))
const [decode, encode] = [Schema.decodeUnknownSync(User), Schema.encodeSync(User)]

/** The client method that each kind of work needs, where their names differ. */
const NEEDS = {
  hotGet: "get",
  getLarge: "get",
  typedGet: "get",
  hit: "get",
  promisedGet: "get",
  miss: "get",
  hitMany: "getMany"
}

const caller = async (client, turn: Turn, own: number) => {
  const { work } = turn.row
  const { stored, text } = client
  for (let startedAt = turn.next(); startedAt > 0; startedAt = turn.next()) {
    const n = turn.calls++
    const i = n % COUNT
    switch (work) {
      case "get":
      case "promisedGet":
        check(text(await client.get(keys[i])) === values[i])
        break
      case "hotGet":
        check(text(await client.get(keys[0])) === values[0])
        break
      case "set":
        check(stored(await client.set(keys[i], values[i])))
        break
      case "quietSet":
        await client.quietSet(keys[i], values[i])
        break
      case "getMany":
        checkGroup(n % 10, client.reader(await client.getMany(groups[n % 10])))
        break
      case "typedGet":
      case "hit":
        check(decode(JSON.parse(text(await client.get(userKeys[i])))).id === i)
        break
      case "hitMany": {
        const read = client.reader(await client.getMany(userGroups[n % 10]))
        const found = new Map(userGroups[n % 10].map((key) => [key, decode(JSON.parse(read(key)))]))
        userGroups[n % 10].forEach((key, i) => check(found.get(key).id === 100 * (n % 10) + i))
        break
      }
      case "miss": {
        const key = coldKey()
        check(text(await client.get(key)) === undefined)
        check(stored(await client.set(key, JSON.stringify(encode(userOf(idIn(key)))))))
        break
      }
      case "getLarge":
        check(text(await client.get(largeKeys[n % 10])) === largeValues[n % 10])
        break
      case "prepend":
        check(stored(await client.prepend(logKeys[n % logKeys.length], values[i])))
        break
      case "cas":
        check(stored(await client.cas(keys[own], values[own])))
        break
      case "refusedAdd":
        check(await client.refusedAdd(keys[i], values[i]))
    }
    turn.done(startedAt)
  }
  if (work === "quietSet") await client.get(keys[own])
}

const decodeProduct = Schema.decodeUnknownSync(Product)

/** Wraps the clients in `Effect.tryPromise`, uses them round-robin, and adds a hand-written read-through cache. */
const inEffect = (clients) => {
  let calls = 0
  const { text } = clients[0]
  const get = (key) => Effect.tryPromise(() => clients[calls++ % clients.length].get(key))
  const set = (key, value) => Effect.tryPromise(() => clients[calls++ % clients.length].set(key, value))
  const fill = (key, product) => Effect.as(set(key, JSON.stringify(product)), product)
  const product = (key) =>
    Effect.flatMap(get(key), (found) => {
      const json = text(found)
      return json === undefined ? fill(key, lookUp(key)) : Effect.succeed(decodeProduct(JSON.parse(json)))
    })
  return { runtime: ManagedRuntime.make(Layer.empty), get, set, text, product }
}

/**
 * Makes a contender of an adapter. For clients without a connection pool, callers are spread over `copies` instances.
 */
const peer = (connect, copies = 1) => (servers: Array<string>, tls?: object) => {
  const clients = Array.from({ length: copies }, () => connect(servers, tls))
  const app = clients[0] && inEffect(clients)
  return async (turn: Turn) => {
    const { callers, work } = turn.row
    if (turn.row.app) return asApp(turn, app)
    if (!clients[0]?.[NEEDS[work] ?? work]) return "unsupported"
    // Every caller must finish, even after a failure, or it would run on into the next contender's turn.
    const ends = await Promise.allSettled(
      Array.from({ length: callers }, (_, own) => caller(clients[own % copies], turn, own))
    )
    for (const end of ends) if (end.status === "rejected") throw end.reason
  }
}

const same = (result) => result

/** The `memcache` package. */
export const memcache = (copies: number) =>
  peer((nodes, tls) => {
    const client = new Memcache({ nodes, tls, timeout: 600_000 })
    return {
      text: same,
      stored: same,
      reader: (found) => (key) => found.get(key),
      get: (key) => client.get(key),
      getMany: (keys) => client.gets(keys),
      set: (key, value) => client.set(key, value),
      prepend: (key, value) => client.prepend(key, value),
      refusedAdd: async (key, value) => !await client.add(key, value)
    }
  }, copies)

/** The `memjs` package. */
export const memjsClient = (copies: number) =>
  peer((servers) => {
    const client = memjs.Client.create(servers.join(), { timeout: 600, conntimeout: 600, retries: 1 })
    return {
      text: ({ value }) => value?.toString(),
      stored: same,
      reader: (found) => (key) => found.get(key),
      get: (key) => client.get(key),
      // memjs has no multi-key read, so the gets are pipelined.
      getMany: async (keys) =>
        new Map((await Promise.all(keys.map((key) => client.get(key)))).map(({ value }, i) => [keys[i], `${value}`])),
      set: (key, value) => client.set(key, value, {}),
      prepend: (key, value) => client.prepend(key, value),
      refusedAdd: async (key, value) => !await client.add(key, value, {})
    }
  }, copies)

/** The `memcached` package. */
export const memcached = (poolSize: number) =>
  peer((servers) => {
    const client = new Memcached(servers, { poolSize, timeout: 600_000, idle: 600_000 })
    const [get, gets, getMulti, set, add, prepend, cas] = ["get", "gets", "getMulti", "set", "add", "prepend", "cas"]
      .map((name) => promisify(client[name].bind(client)))
    return {
      text: same,
      stored: same,
      reader: (found) => (key) => found[key],
      get,
      getMany: getMulti,
      set: (key, value) => set(key, value, 0),
      prepend,
      cas: async (key, value) => cas(key, value, (await gets(key)).cas, 0),
      refusedAdd: (key, value) => add(key, value, 0).then(() => false, (error) => error.notStored)
    }
  })

/** The `memcache-client` package. */
export const memcacheClient = (maxConnections: number, noDelay: boolean) =>
  peer((servers, tls) => {
    // This client treats several servers as replicas, not shards.
    if (servers.length > 1) return undefined
    const options = { noDelay, tls, cmdTimeout: 600_000, lifetime: 3600 }
    const client = new MemcacheClient({ server: { server: servers[0], maxConnections }, ...options })
    return {
      text: (item) => item?.value,
      stored: ([status]) => status === "STORED",
      reader: (found) => (key) => found[key]?.value,
      get: (key) => client.get(key),
      getMany: (keys) => client.get(keys),
      set: (key, value) => client.set(key, value),
      quietSet: (key, value) => client.set(key, value, { noreply: true }),
      prepend: (key, value) => client.prepend(key, value),
      cas: async (key, value) => client.cas(key, value, { casUniq: (await client.gets(key)).casUniq }),
      refusedAdd: (key, value) => client.add(key, value).then(() => false, (error) => error.message === "NOT_STORED")
    }
  })
