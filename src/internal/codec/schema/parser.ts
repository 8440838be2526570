/** The codecs' interface to a user's schema, which hides the differences between Schema packages and majors. */
import type * as Effect from "effect/Effect"
import type { Shape } from "./shape.js"

/** A schema's encoder and decoder. Each fails with a reason, and returns an `Exit` if the schema needs no fiber. */
export interface Parser<A> {
  /** Whether the schema only validates values, and transforms none. */
  readonly plain?: boolean
  shape(): Shape
  /** The shapes of the schema's unions, and of its nodes that accept anything. The cache's keys need them. */
  readonly unions?: () => ReadonlyArray<Shape>
  encode(value: A): Effect.Effect<unknown, string>
  decode(json: unknown): Effect.Effect<A, string>
  /** Decodes without the JSON encodings that `decode` adds to the schema on Effect 4, such as base64 for bytes. */
  readonly decodeAsWritten?: (value: unknown) => Effect.Effect<A, string>
}

/** One validation error of a schema. */
export interface Issue {
  readonly _tag: string
  readonly path?: ReadonlyArray<unknown> | undefined
  readonly message: string
}

/** Describes the path and what was expected. The rest of the schema's message is cut, since it may quote the value. */
export const describeIssue = (issue: Issue | undefined): string => {
  const where = issue?.path?.length ? ` at ${issue.path.map(String).join(".")}` : ""
  const expected = issue?._tag === "Missing"
    ? "a value"
    : /^Expected (.*?)(, (actual|got) |$)/.exec(issue?.message ?? "")?.[1]
  return `it does not match the schema${where}${expected === undefined ? "" : `: expected ${expected}`}`
}
