/**
 * Maps keys to servers exactly as libmemcached does, by consistent hashing (ketama) or by modulo. Any change here makes
 * users' stored items unreachable.
 */
import { type ByteString, toByteString } from "../protocol/bytes.js"
import type { Address } from "../transport/address.js"
import { type Hash, hashes } from "./hash.js"
import { md5 } from "./md5.js"

/** The names in the `distribution` option. */
export const distributions = ["ketama-weighted", "ketama", "modula"] as const

/** How keys are distributed over servers. */
export interface Strategy {
  readonly distribution: typeof distributions[number]
  readonly hash: keyof typeof hashes | undefined
}

/** A server's address and weight. */
export interface Member extends Address {
  readonly weight: number
}

/** Maps a key to an index into the list of servers. */
export type Placement = (key: ByteString) => number

const labels = ({ host, port }: Member, count: number): Array<ByteString> =>
  Array.from({ length: count }, (_, i) => toByteString(port === 11211 ? `${host}-${i}` : `${host}:${port}-${i}`))

const weightedPoints = (member: Member, members: ReadonlyArray<Member>): Array<number> => {
  // Every step is a 32-bit float in libmemcached. With doubles, 25 equal servers get 40 labels in place of 39.
  const f = Math.fround
  const share = f(f(member.weight) / f(members.reduce((total, { weight }) => total + weight, 0)))
  const count = Math.floor(f(f(f(share * 160) / 4) * members.length))
  return labels(member, count).flatMap((label) => [...md5(label)])
}

const ring = (points: ReadonlyArray<ReadonlyArray<number>>, hash: Hash): Placement => {
  const sorted = points.flatMap((values, owner) => values.map((value) => ({ value, owner })))
    .sort((a, b) => a.value - b.value || a.owner - b.owner)
  const values = Uint32Array.from(sorted, ({ value }) => value)
  const owners = Uint32Array.from(sorted, ({ owner }) => owner)
  return (key) => {
    const target = hash(key)
    let low = 0
    for (let high = values.length; low < high;) {
      const middle = low + high >>> 1
      if (values[middle]! < target) low = middle + 1
      else high = middle
    }
    return owners[low === values.length ? 0 : low]!
  }
}

/** The placement for a list of at least one server. */
export const placement = (members: ReadonlyArray<Member>, strategy: Strategy): Placement => {
  if (members.length === 1) return () => 0
  const { distribution } = strategy
  const hash = hashes[strategy.hash ?? (distribution === "ketama-weighted" ? "md5" : "default")]
  if (distribution === "modula") return (key) => hash(key) % members.length
  // One weight above 1 silently turns libmemcached's plain ring into the weighted one, under the same key hash.
  const weighted = distribution === "ketama-weighted" || members.some(({ weight }) => weight > 1)
  return ring(members.map((member) => weighted ? weightedPoints(member, members) : labels(member, 100).map(hash)), hash)
}
