import { Codec, Command, Memcached } from "effect-memcached"
import { expect } from "vitest"
import { Duration, Effect, Either, Option } from "../support/effect.js"
import { fails, onEveryLayer } from "../support/test.js"
import { allLayersAndTls } from "../support/tls.js"

const M: any = Memcached

const refused = {
  InvalidKey: [
    ...["", "a b", "k\r\nflush_all", "a\0", "\t", "\x7f", "\x85", "\ud800", undefined, null, 5, {}].flatMap((key) => [
      M.set(key, "x"),
      M.get(key),
      M.deleteMany(["k", key]),
      M.setMany([["k", "x"], [key, "x"]]),
      M.modify(key, () => "x")
    ]),
    M.delete("k", { groupKey: "" }),
    M.deleteMany(["k"], { groupKey: 5 })
  ],
  KeyTooLong: [M.set("k".repeat(251), "x"), M.get("é".repeat(126)), M.getMany(["k", "k".repeat(251)])],
  InvalidArgument: [
    ...[undefined, null, 5, {}, [1], new Uint16Array(1), "\ud800"].map((value) => M.set("k", value)),
    ...[NaN, -1, 1.5, 2 ** 32, "1", null].map((flags) => M.set("k", "x", { flags })),
    ...[60, 0, NaN, 5n, "60", "soon", "1 second\r\nflush_all", null, {}, [1, 0]].flatMap((ttl) => [
      M.set("k", "x", { ttl }),
      M.touch("k", { ttl }),
      M.flush({ delay: ttl })
    ]),
    ...[5, "2030-01-01", new Date(NaN)].map((expiresAt) => M.set("k", "x", { expiresAt })),
    ...[60, "1 hour", Duration.hours(1), new Date(), { expires: 60 }, { noreply: 1 }].map((how) =>
      M.set("k", "x", how)
    ),
    ...[undefined, -1n, 2n ** 64n, 2 ** 53, "1"].map((token) => M.cas("k", "x", token)),
    ...[-1, 0.5, NaN, 2n ** 64n, "1", null].flatMap((n) => [M.increment("k", n), M.decrement("k", 1, { initial: n })]),
    ...["k", undefined, 5, Promise.resolve([])].flatMap((
      list
    ) => [M.getMany(list), M.deleteMany(list), M.setMany(list)]),
    ...["a b", "items\r\nflush_all", "reset", 5].map((group) => M.stats(group)),
    ...[undefined, null, "get k", {}, { _tag: "Quit" }].map((command) => M.execute(command)),
    ...[undefined, () => undefined, () => JSON.parse("secret")].map((f) => M.modify("other", f)),
    M.setMany(["kx"]),
    M.execute(Command.Set.make({ key: "k", value: "x", tll: "1 hour" })),
    M.execute({ _tag: "Flush", dealy: "1 hour" }),
    M.get("k", { failover: 0 }),
    M.modify("k", () => "x", { ttl: 60 }),
    M.set("k", "x", { ttl: "1 hour", expiresAt: new Date() }),
    M.flush(10),
    M.flush({ delay: Duration.infinity }),
    Effect.flatMap(M.batch(undefined), ([outcome]) => Effect.fail(Either.merge(outcome)))
  ]
}

onEveryLayer((test, layer) => {
  test("bad input gets its typed error, and the item stays", function*() {
    yield* Memcached.set("k", "1")
    const before = yield* Memcached.gets("k")
    for (const [tag, effects] of Object.entries(refused)) {
      for (const effect of effects) expect((yield* fails(tag, effect)).message).not.toMatch(/secret|[\r\n]/)
    }
    expect(yield* Memcached.gets("k")).toEqual(before)
    const [stats] = (yield* Memcached.stats()).values()
    expect(stats.get("cmd_set")).toBe("1")
  })

  test("an interceptor may add fields to a command, or leave another command's on it", function*() {
    const names = [
      ...[
        "traceId",
        "tenant",
        "id",
        "tag",
        "span",
        "url",
        "ctx",
        "tls",
        "tel",
        "relay",
        "decay",
        "groups",
        "b",
        "_ttl"
      ],
      ...["keys", "entries", "values", "tokens", "group", "by", "flagged", "reply", "expiredBy", "initiator"]
    ]
    const extras = Object.fromEntries(names.map((name) => [name, "x"]))
    const layer = Memcached.intercept((command, next) =>
      next({ ...extras, ...command, _tag: command._tag === "Cas" ? "Set" : command._tag })
    )
    const program = Effect.all([Memcached.cas("k", "v", 1n), Memcached.get("k"), Memcached.getMany(["k"])])
    expect(yield* Effect.provide(program, layer)).toEqual([undefined, Option.some("v"), new Map([["k", "v"]])])
  })

  test("a field that looks like a misspelt option is refused, and told the likely one", function*() {
    const misspelt = {
      ttl: ["tll", "TTL", "tl", "tlt", "ttll", "expires", "expiry", "exptime"],
      noreply: ["no_reply", "noReply", "no-reply", "noreplay"],
      expiresAt: ["expireAt", "expires_at", "expiredAt", "expire_at"],
      groupKey: ["groupkey", "gruopKey"],
      flags: ["flag", "falgs"],
      initial: ["inital"],
      by: ["By"]
    }
    for (const [option, names] of Object.entries(misspelt)) {
      for (const name of names) {
        const { message } = yield* fails("InvalidArgument", M.execute({ _tag: "Increment", key: "k", [name]: 1 }))
        expect(message).toContain(`"${name}" looks like a misspelling of ${option};`)
      }
    }
  })

  test("an unknown option is told only those that the call takes", function*() {
    const unknown = { unknown: 1 }
    const cases = [
      [M.get("k", unknown), "groupKey failover"],
      [Codec.get(Codec.string, "k", unknown), "groupKey failover"],
      [M.getMany(["k"], unknown), "groupKey failover partial"],
      [M.prepend("k", "v", unknown), "groupKey failover noreply"],
      [M.set("k", "v", unknown), "groupKey failover ttl expiresAt noreply flags"],
      [M.modify("k", String, unknown), "groupKey failover ttl expiresAt flags"],
      [M.increment("k", 1, unknown), "groupKey failover ttl expiresAt initial"],
      [M.flush(unknown), "delay"]
    ]
    for (const [call, options] of cases) {
      expect((yield* fails("InvalidArgument", call)).reason).toBe(
        `"unknown" is not one of ${options.replaceAll(" ", ", ")}`
      )
    }
    const { reason } = yield* fails("InvalidArgument", layer.make(unknown))
    expect(["keyPrefix", "maxBytes", "protocol", "auth"].filter((name) => reason.includes(name))).toEqual([
      "keyPrefix",
      layer.name === "memory" ? "maxBytes" : layer.udp ? "protocol" : "auth"
    ])
    expect(yield* M.get("k", { ttl: "1 hour", initial: 1 })).toEqual(Option.none())
  })

  test("a bare number of seconds is told both spellings", function*() {
    const { message } = yield* fails("InvalidArgument", M.set("k", "v", { ttl: 900 }))
    expect(message).toMatch(/ttl for "k".*"900 seconds".*Duration\.seconds\(900\).*"900 millis"/)
  })

  test("an oversized value is refused, and the item stays", function*() {
    const limit = 1024 * 1024 - 59 - 1
    yield* Memcached.set("k", "old")
    const { cas } = Option.getOrThrow(yield* Memcached.gets("k"))
    const over = new Uint8Array(limit + 1)
    for (const op of ["set", "add", "replace", "append", "prepend"]) yield* fails("ValueTooLarge", M[op]("k", over))
    yield* fails("ValueTooLarge", Memcached.cas("k", over, cas))
    yield* fails("ValueTooLarge", Memcached.set("k", over.subarray(4), { flags: 1 }))
    yield* fails("ValueTooLarge", Memcached.set("k", "é".repeat(limit / 2 + 1), { noreply: true }))
    expect(yield* Memcached.get("k")).toEqual(Option.some("old"))
    if (layer.udp) return
    yield* Memcached.set("k", over.subarray(5), { flags: 1 })
    yield* Memcached.set("k", over.subarray(1))
    yield* fails("NotStored", Memcached.append("k", "x"))
    expect(Option.getOrThrow(yield* Memcached.getBytes("k")).length).toBe(limit)
  })
}, allLayersAndTls)
