/** What a schema has encoded, as text by which to compare it. */
import { isDeepStrictEqual } from "node:util"
import { isStruct } from "./same.js"

/** Whether JSON writes this with braces. */
export const isRecord = (json: unknown): json is Record<string, unknown> =>
  typeof json === "object" && json !== null && isStruct(json)

/** JSON that also shows bigints, and `undefined` as nothing. */
export const spell = (json: unknown): string =>
  JSON.stringify(json, (_, part) => typeof part === "bigint" ? { bigint: String(part) } : part) ?? ""

/** Whether the two are the same JSON, in whatever order their fields are. */
export const isSameJson = (a: unknown, b: unknown): boolean =>
  isDeepStrictEqual(JSON.parse(spell([a])), JSON.parse(spell([b])))
