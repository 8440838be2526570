// The Schemas of commands and errors, and `isRetryable`.
import * as Library from "effect-memcached"
import fc from "fast-check"
import { inspect } from "node:util"
import { isNativeError } from "node:util/types"
import { expect, it } from "vitest"
import formats from "./fixtures/formats.json" with { type: "json" }
import { DateTime, Duration, Effect, Equal, Schema } from "./support/effect.js"

const { Command, ConnectionError, isRetryable, MemcachedError, TimedOut } = Library

const throughJson = (schema, value) =>
  Schema.decodeSync(schema)(JSON.parse(JSON.stringify(Schema.encodeSync(schema)(value))))

it("carries bytes, 64-bit numbers and every kind of expiry through JSON", () => {
  const zoned = DateTime.unsafeMakeZoned(1e12, { timeZone: "Europe/Paris" })
  const commands = [
    Command.Cas.make({ key: "k", value: Uint8Array.of(0, 255), token: 2n ** 64n - 1n, flags: 2 ** 32 - 1 }),
    Command.Prepend.make({ key: "k", value: "AP8=", groupKey: "g", noreply: true }),
    Command.Increment.make({ key: "k", by: 2n ** 60n, initial: 5 }),
    Command.SetMany.make({ entries: [["a", ""], ["b", new Uint8Array()]] }),
    ...["15 minutes", Duration.nanos(1n), Duration.infinity].map((ttl) => Command.Touch.make({ key: "k", ttl })),
    ...[new Date(1e12), DateTime.unsafeMake(1e12)].map((expiresAt) => Command.Touch.make({ key: "k", expiresAt })),
    Command.Version.make()
  ]
  for (const command of commands) {
    expect(throughJson(Command.Command, command)).toEqual(command)
    expect(throughJson(Command[command._tag], command)).toEqual(command)
  }
  const { expiresAt } = throughJson(Command.Command, Command.Touch.make({ key: "k", expiresAt: zoned }))
  expect(DateTime.formatIsoZoned(expiresAt)).toBe(DateTime.formatIsoZoned(zoned))
})

it("refuses JSON that is no command", () => {
  for (const json of [{ _tag: "Quit" }, { _tag: "Set", key: "k" }, { _tag: "Cas", key: "k", value: "", token: "x" }]) {
    expect(Schema.decodeUnknownOption(Command.Command)(json)._tag).toBe("None")
  }
})

it("refuses a misspelt option in both directions, as execute does, and drops any other unknown field", () => {
  const command = { _tag: "Set", key: "k", value: "v" }
  for (const schema of [Command.Command, Command.Set]) {
    for (const parse of [Schema.decodeUnknownSync(schema), Schema.encodeSync(schema)]) {
      for (const name of ["tll", "no_reply", "expires", "groupkey"]) {
        expect(() => parse({ ...command, [name]: "1 hour" })).toThrow(
          new RegExp(`misspelling.*${name}|${name}.*misspelling`, "s")
        )
      }
      const traced = Object.freeze({ ...command, traceId: "t", token: "1" })
      expect(parse(traced)).toStrictEqual(command)
      expect(() => parse(traced, { onExcessProperty: "error" })).toThrow("traceId")
    }
  }
})

it("takes no option from a field named __proto__", () => {
  const json = JSON.parse(`{"_tag":"Add","key":"k","value":"v","__proto__":{"noreply":true}}`)
  expect(Schema.decodeUnknownSync(Command.Command)(json).noreply).toBeUndefined()
})

it.each(Object.values(Library).filter((value) => value.prototype instanceof Error))("$name survives JSON", (Class) => {
  const fieldsOf = (name: string) => formats.errors.find(({ _tag }) => _tag === name)
  const like = (sample) =>
    typeof sample === "string" ? fc.string() : typeof sample === "number" ? fc.integer() : fc.boolean()
  const { _tag, ...samples } = fieldsOf(Class.name)
  const all = fc.record(Object.fromEntries(Object.entries(samples).map(([name, sample]) => [name, like(sample)])))
  for (const error of fc.sample(all, { seed: 1, numRuns: 20 }).map((fields) => new Class(fields))) {
    const copy = throughJson(MemcachedError, error)
    expect(copy).toBeInstanceOf(Class)
    expect(JSON.parse(JSON.stringify(copy))).toEqual(JSON.parse(JSON.stringify(error)))
    expect(copy.message).toMatch(/^[A-Z]?.* .*\.$/s)
  }
})

it("an Unsupported keeps its reason through JSON", () => {
  const error = new Library.Unsupported({ operation: "TimeToLive", protocol: "p", reason: "s:1 lacks it" })
  expect(throughJson(MemcachedError, error).message).toContain("s:1")
})

it("an error from a server is the same as one built with new", async () => {
  const error = await Library.MemcachedMemory.make().pipe(
    Effect.flatMap((client) => client.replace("k", "v")),
    Effect.flip,
    Effect.runPromise
  )
  const built = new Library.NotStored({ key: "k", operation: "Replace" })
  expect([Equal.equals(error, built), isNativeError(error)]).toEqual([true, true])
  expect(JSON.parse(JSON.stringify(error))).toEqual(JSON.parse(JSON.stringify(built)))
  expect(Equal.equals(throughJson(MemcachedError, error), built)).toBe(true)
  for (const each of [error, built]) expect(inspect(each)).toContain(built.message)
})

it("a fault is retryable if nothing was sent, or a repeat does the same", () => {
  const tags = Object.keys(Command).filter((tag) => tag !== "Command")
  for (const Class of [ConnectionError, TimedOut]) {
    const unsafe = (sent) => tags.filter((operation) => !isRetryable(new Class({ server: "s", sent, operation })))
    expect(unsafe(false)).toEqual([])
    expect(unsafe(true).sort()).toEqual(["Add", "Append", "Cas", "Decrement", "Flush", "Increment", "Prepend"])
  }
  const others = [
    new ConnectionError({ server: "s", sent: false, permanent: true }),
    new Library.Exists({ key: "k" }),
    null
  ]
  expect(others.map(isRetryable)).toEqual([false, false, false])
})
