// Unlike an assignment, this tells a type from a wider one, a narrower one, and `any`.
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends (<T>() => T extends B ? 1 : 2) ? true : false

/** What `typeOf` gives. A call of `is` compiles only for the same type, and its error shows both. */
export interface Exactly<Actual> {
  is<Expected>(this: Same<Actual, Expected> extends true ? unknown : { expected: Expected }): void
}

export declare const typeOf: <Actual>(value: Actual) => Exactly<Actual>

// @ts-expect-error: a wider type
typeOf({ id: "7" }).is<{ id: string | null }>()
// @ts-expect-error: a narrower type
typeOf({ id: "7" }).is<{ id: "7" }>()
// @ts-expect-error: `any` within
typeOf({ id: JSON.parse("7") }).is<{ id: string }>()
