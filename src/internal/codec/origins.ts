/** Which entry of a list each entry of its changed version was made from. */
import { isRecord, spell } from "./spell.js"

/** A record's field. That of a list is its first entry, which in a map's pair is the key. */
const fieldOf = (entry: unknown, name: string): unknown =>
  isRecord(entry) ? entry[name] : Array.isArray(entry) && name === "0" ? entry[0] : undefined

/** The place of each value of a field, if every entry has a value of its own. */
const placesBy = (list: ReadonlyArray<unknown>, name: string): Map<string, number> | undefined => {
  const places = new Map<string, number>()
  for (const [place, entry] of list.entries()) {
    const value = spell(fieldOf(entry, name))
    if (value === "" || places.has(value)) return undefined
    places.set(value, place)
  }
  return places
}

type Origins = Array<number | undefined>

const countOf = (origins: Origins): number => origins.filter((origin) => origin !== undefined).length

/** By a field that tells the entries apart. */
const byField = (before: ReadonlyArray<unknown>, after: ReadonlyArray<unknown>, name: string): Origins | undefined => {
  const [old, now] = [placesBy(before, name), placesBy(after, name)]
  return old && now && [...now.keys()].map((value) => old.get(value))
}

/** By being equal, at the same place if possible. */
const byValue = (before: ReadonlyArray<unknown>, after: ReadonlyArray<unknown>): Origins => {
  const [old, now] = [before.map(spell), after.map(spell)]
  const moved = new Map<string, Array<number>>()
  for (let place = old.length - 1; place >= 0; place--) {
    const text = old[place]!
    if (text !== now[place]) (moved.get(text) ?? moved.set(text, []).get(text)!).push(place)
  }
  return now.map((text, place) => text === old[place] ? place : moved.get(text)?.pop())
}

/** An entry's `id` as text, which is empty if it has none. */
const idOf = (entry: unknown): string => spell(fieldOf(entry, "id") ?? undefined)

/**
 * For each entry, its old place, or `undefined` if it is new. An `id` decides. Among entries with the same one, or with
 * none, an entry is known by being equal, then by the field that tells most entries apart, and then by its place.
 */
export const originsOf = (before: ReadonlyArray<unknown>, after: ReadonlyArray<unknown>): Origins => {
  const origins = byValue(before, after)
  if (countOf(origins) === after.length) return origins
  const [oldIds, ids, taken] = [before.map(idOf), after.map(idOf), new Set(origins)]
  const placesOf = new Map<string, Array<number>>()
  for (let place = before.length - 1; place >= 0; place--) {
    const id = oldIds[place]!
    if (id !== "") (placesOf.get(id) ?? placesOf.set(id, []).get(id)!).push(place)
  }
  const claim = (place: number, guess: number | undefined): void => {
    if (guess === undefined || origins[place] !== undefined || taken.has(guess)) return
    // An id that is new may have been given to an entry that had none.
    if (oldIds[guess] !== (placesOf.has(ids[place]!) ? ids[place] : "")) return
    origins[place] = guess
    taken.add(guess)
  }
  const [bestField = []] = (isRecord(before[0]) ? Object.keys(before[0]) : ["0"])
    .map((name) => byField(before, after, name) ?? [])
    .sort((a, b) => countOf(b) - countOf(a))
  bestField.forEach((guess, place) => claim(place, guess))
  if (before.length === after.length) after.forEach((_, place) => claim(place, place))
  ids.forEach((id, place) => {
    const places = placesOf.get(id) ?? []
    while (origins[place] === undefined && places.length > 0) claim(place, places.pop())
  })
  return origins
}
