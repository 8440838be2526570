import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { ExpiryOptions, Ttl, Value } from "../../../Item.js"
import * as Key from "../../../Key.js"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import type { Stored } from "../../codec/types.js"
import { NO_FAILOVER } from "../../command/extras.js"
import { flatMapEager } from "../../effect/eager.js"
import { asBuffer, textOf } from "../../engine/protocol/bytes.js"
import { checked, checkString } from "../../input/check.js"
import { itemText } from "../../service/modify/modify.js"
import { type Change, update } from "../../service/modify/update.js"
import { Namespace } from "../namespace.js"

type Call<A> = Effect.Effect<A, MemcachedError>

/** The encoding in which bytes that are not UTF-8 are given as text. */
type Binary = "base64"

const textOr = (binary: Binary, bytes: Uint8Array): string =>
  textOf(asBuffer(bytes)) ?? asBuffer(bytes).toString(binary)

/** Marks a key that `Key.escape` has cut short. */
const HASHED = "%#"

/** Such a key cannot be read from a listing, so an item beside its entry spells it out. */
const nameSlot = (slot: string): string => `kvname:${slot.slice(slot.indexOf(HASHED) + HASHED.length)}`

const unescape = (escaped: string): string =>
  escaped.replace(/%u([\dA-F]{4})|%([\dA-F]{2})/g, (_, long, short) => String.fromCharCode(parseInt(long ?? short, 16)))

/** What a `KeyValueStore` does, for either major's interface. A miss is `undefined`. */
export class KeyValues {
  private readonly space: Namespace
  private readonly storing: ExpiryOptions

  constructor(private readonly client: Operations, name: string, ttl: Ttl | undefined) {
    this.space = new Namespace(client, `store:${name}`, "kv")
    this.storing = { ...NO_FAILOVER, ttl }
  }

  /** Without `binary`, bytes that are not UTF-8 fail. */
  get(key: string, binary?: Binary): Call<string | undefined> {
    if (binary !== undefined) return Effect.map(this.getBytes(key), (bytes) => bytes && textOr(binary, bytes))
    return this.at(key, (slot) => Effect.map(this.client.get(slot, NO_FAILOVER), Option.getOrUndefined))
  }

  getBytes(key: string): Call<Uint8Array | undefined> {
    return this.at(key, (slot) => Effect.map(this.client.getBytes(slot, NO_FAILOVER), Option.getOrUndefined))
  }

  has(key: string): Call<boolean> {
    return Effect.map(this.getBytes(key), (bytes) => bytes !== undefined)
  }

  set(key: string, value: Value): Call<void> {
    return Effect.andThen(
      checked(() => checkString("key", key)),
      this.space.writing((start) => {
        const slot = Key.escape(start + key)
        return Effect.andThen(this.client.set(slot, value, this.storing), this.spell(slot, key))
      })
    )
  }

  remove(key: string): Call<void> {
    return this.at(key, (slot) => this.removeAll([slot]))
  }

  /** Changes the text that `get` gives, atomically. A missing entry stays missing. */
  modify(key: string, f: (old: string) => Call<string>, binary?: Binary): Call<string | undefined> {
    return this.change(key, (slot, item) => {
      const old = binary === undefined ? itemText(slot, item) : Effect.succeed(textOr(binary, item.value))
      return flatMapEager(old, f)
    })
  }

  /** As `modify`, for bytes. */
  modifyBytes(key: string, f: (old: Uint8Array) => Uint8Array): Call<Uint8Array | undefined> {
    return this.change(key, (_, item) => Effect.succeed(f(item.value)))
  }

  clear(): Call<void> {
    return this.space.clear()
  }

  /** An entry whose long key is no longer spelt out goes too, if the start that is known allows it. */
  clearPrefix(prefix: string): Call<void> {
    if (prefix === "") return this.clear()
    return Effect.flatMap(this.entries(), (entries) =>
      this.removeAll(
        entries.filter(({ key, whole }) => key.startsWith(prefix) || (!whole && prefix.startsWith(key))).map((
          { slot }
        ) => slot)
      ))
  }

  size(): Call<number> {
    return this.space.writing((start) => Effect.map(this.slots(start), (slots) => slots.length))
  }

  keys(): Call<Array<string>> {
    return Effect.flatMap(this.entries(), (entries) => {
      const keys = entries.filter(({ whole }) => whole).map(({ key }) => key)
      const lost = entries.length - keys.length
      const notice = Effect.logWarning(`KeyValueStore.keys leaves out ${lost} long keys, whose spelling is not stored.`)
      return Effect.as(lost > 0 ? notice : Effect.void, keys)
    })
  }

  private at<A>(key: string, f: (slot: string) => Call<A>): Call<A | undefined> {
    return Effect.andThen(
      checked(() => checkString("key", key)),
      this.space.reading<A | undefined, MemcachedError>(undefined, (start) => f(Key.escape(start + key)))
    )
  }

  private change<A extends Value>(key: string, f: (slot: string, item: Stored) => Call<A>): Call<A | undefined> {
    return this.at(key, (slot) => {
      const step = (old: Option.Option<Stored>): Call<Change<A | undefined>> =>
        Option.isNone(old)
          ? Effect.succeed({ result: undefined })
          : Effect.map(f(slot, old.value), (value) => ({ result: value, store: { value, flags: 0 } }))
      return Effect.flatMap(
        update(this.client.execute, slot, step, this.storing),
        (value) => Effect.as(value === undefined ? Effect.void : this.spell(slot, key), value)
      )
    })
  }

  /** The entry is stored whether or not this works. */
  private spell(slot: string, key: string): Effect.Effect<void> {
    return slot.includes(HASHED)
      ? Effect.ignore(this.client.set(nameSlot(slot), JSON.stringify(key), this.storing))
      : Effect.void
  }

  private removeAll(slots: ReadonlyArray<string>): Call<void> {
    return this.client.deleteMany(
      slots.flatMap((slot) => slot.includes(HASHED) ? [slot, nameSlot(slot)] : slot),
      NO_FAILOVER
    )
  }

  private slots(start: string): Call<Array<string>> {
    const own = this.client.keys().pipe(Stream.map(({ key }) => key), Stream.filter((key) => key.startsWith(start)))
    return Effect.map(Stream.runCollect(own), (slots) => [...new Set(slots)])
  }

  private entries(): Call<Array<{ slot: string; key: string; whole: boolean }>> {
    return this.space.writing((start) =>
      Effect.flatMap(
        this.slots(start),
        (slots) =>
          Effect.map(
            this.client.getMany(slots.filter((slot) => slot.includes(HASHED)).map(nameSlot), NO_FAILOVER),
            (names) =>
              slots.map((slot) => {
                if (!slot.includes(HASHED)) return { slot, key: unescape(slot.slice(start.length)), whole: true }
                const name = names.get(nameSlot(slot))
                const known = slot.slice(start.length, slot.indexOf(HASHED)).replace(/%(u[\dA-F]{0,3}|[\dA-F]?)$/, "")
                return {
                  slot,
                  key: name === undefined ? unescape(known) : JSON.parse(name) as string,
                  whole: name !== undefined
                }
              })
          )
      )
    )
  }
}
