/** The JSON codec, for either Schema package. */
import * as Effect from "effect/Effect"
import { describeThrown } from "../input/quote.js"
import { fromSteps, textIn } from "./steps.js"
import type { Codec } from "./types.js"

/** One finding of a schema, as the `ArrayFormatter` of either package gives it. */
interface Issue {
  readonly _tag: string
  readonly path: ReadonlyArray<PropertyKey>
  readonly message: string
}

/** A schema's two directions, and how to read their errors. */
export interface JsonSchema<A, E> {
  /** False for a schema of the other package, which would run without complaint and give wrong values. */
  readonly genuine: boolean
  encode(value: A): Effect.Effect<unknown, E>
  decode(json: unknown): Effect.Effect<A, E>
  issuesOf(error: E): Effect.Effect<ReadonlyArray<Issue>>
}

const WRONG_PACKAGE = Effect.fail("Codec.json takes an effect/Schema, and StandaloneSchema.json an @effect/schema")

/** Says where and what was expected. The schema's own message goes on to quote the value, so it is cut there. */
const describe = ([issue]: ReadonlyArray<Issue>): string => {
  const where = issue === undefined || issue.path.length === 0 ? "" : ` at ${issue.path.map(String).join(".")}`
  const expected = issue?._tag === "Missing" ? "a value" : /^Expected (.*?), actual /.exec(issue?.message ?? "")?.[1]
  return `it does not match the schema${where}${expected === undefined ? "" : `: expected ${expected}`}`
}

const stringify = (json: unknown): Effect.Effect<string, string> =>
  Effect.try({
    try: () =>
      JSON.stringify(json, (_, value: unknown) => {
        // JSON would turn these into null, and the value would not come back.
        if (typeof value === "number" && !Number.isFinite(value)) throw new Error("it holds NaN or an infinity")
        return value
      }),
    catch: (thrown) => `it has no JSON form: ${describeThrown(thrown).split("\n")[0]}`
  }).pipe(Effect.filterOrFail((text) => text !== undefined, () => "it has no JSON form"))

const parse = (text: string): Effect.Effect<unknown, string> =>
  Effect.try({ try: (): unknown => JSON.parse(text.replace(/^\uFEFF/, "")), catch: () => "it is not JSON" })

/** A codec that stores what the schema encodes, as JSON. */
export const jsonCodec = <A, E>(schema: JsonSchema<A, E>): Codec<A> => {
  if (!schema.genuine) return fromSteps<A>(() => WRONG_PACKAGE, () => WRONG_PACKAGE)
  const explain = (error: E): Effect.Effect<never, string> => Effect.flip(Effect.map(schema.issuesOf(error), describe))
  return fromSteps(
    (value) =>
      schema.encode(value).pipe(
        Effect.catchAll(explain),
        Effect.flatMap(stringify),
        Effect.map((text) => ({ value: text, flags: 0 }))
      ),
    (stored) =>
      textIn(stored).pipe(
        Effect.flatMap(parse),
        Effect.flatMap((json) => Effect.catchAll(schema.decode(json), explain))
      )
  )
}
