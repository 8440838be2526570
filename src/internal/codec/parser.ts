import type * as Effect from "effect/Effect"
import type { Shape } from "./schema/shape.js"

/** A schema's two directions. Each fails with a reason, and is an `Exit` where the schema needs no fiber. */
export interface Parser<A> {
  /** Whether the schema only checks values, and changes none. */
  readonly plain?: boolean
  shape(): Shape
  /** What it takes at each place where that may be of several kinds: in a union, or where anything goes. */
  readonly unions?: () => ReadonlyArray<Shape>
  encode(value: A): Effect.Effect<unknown, string>
  decode(json: unknown): Effect.Effect<A, string>
  /** Decodes by the schema as it was written, where `decode` adds JSON forms to it, such as base64 for bytes. */
  readonly decodeAsWritten?: (value: unknown) => Effect.Effect<A, string>
}

/** One finding of a schema. */
export interface Issue {
  readonly _tag: string
  readonly path?: ReadonlyArray<unknown> | undefined
  readonly message: string
}

/** Says where and what was expected. The schema's own message may go on to quote the value, so it is cut there. */
export const describeIssue = (issue: Issue | undefined): string => {
  const where = issue?.path?.length ? ` at ${issue.path.map(String).join(".")}` : ""
  const expected = issue?._tag === "Missing"
    ? "a value"
    : /^Expected (.*?)(, (actual|got) |$)/.exec(issue?.message ?? "")?.[1]
  return `it does not match the schema${where}${expected === undefined ? "" : `: expected ${expected}`}`
}
