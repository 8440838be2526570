/**
 * A summary of what a schema accepts at each position of its JSON, the same for both majors. It resolves what other
 * languages' JSON leaves ambiguous, such as whether an integer is a number or a bigint.
 */

/** One type that a position accepts. `digits` is a bigint as a string, and `octets` are bytes as a list of numbers. */
export type Variant =
  | { readonly type: "any" | "number" | "bigint" | "digits" | "octets" | "text" | "other" }
  | { readonly type: "literal"; readonly value: unknown }
  | { readonly type: "list"; readonly mayReorder?: boolean; at(index: number): Shape }
  | { readonly type: "record"; at(name: string): Shape }

/** Every variant that a position accepts, in the union's order. It is empty for a position that the schema ignores. */
export type Shape = ReadonlyArray<Variant>

/** Whether the shape has a variant of one of these types. */
export const accepts = (shape: Shape, ...types: Array<Variant["type"]>): boolean =>
  shape.some((variant) => types.includes(variant.type))

/** Whether the shape has this value as a literal. */
export const hasLiteral = (shape: Shape, value: unknown): boolean =>
  shape.some((variant) => variant.type === "literal" && variant.value === value)

/** Whether the shape decodes a bigint. In a union, an earlier string member would match its digits first. */
export const acceptsBigint = (shape: Shape): boolean =>
  accepts(shape, "bigint") || shape.find(({ type }) => type === "digits" || type === "text")?.type === "digits"

/** Memoizes by schema node, so that a node that is reached twice returns identical variants, which are deduplicated. */
export const memoize = <Node extends object, A>(f: (node: Node) => A): (node: Node) => A => {
  const results = new WeakMap<Node, A>()
  return (node) => results.get(node) ?? results.set(node, f(node)).get(node)!
}

/** The fields of an AST node that both majors share. */
interface Tagged {
  readonly _tag: string
  readonly literal?: unknown
  readonly types?: ReadonlyArray<Tagged>
}

/** Whether a node accepts anything, or is a union that may be ambiguous: not just literals, or one nullable type. */
const isUnion = ({ _tag, types }: Tagged): boolean => {
  if (_tag !== "Union") return /^(Any|Unknown|Object)(Keyword)?$/.test(_tag)
  const members = types!.flatMap((member) => member.types ?? [member])
  const others = members.filter(({ _tag, literal }) => !/^(Undefined|Null)/.test(_tag) && literal !== null)
  return members.length - others.length > 1 || (others.length > 1 && others.some(({ _tag }) => _tag !== "Literal"))
}

/** Finds the nodes of a schema for which `isUnion` holds. @param unsuspend Resolves a `Suspend` node. */
export const findUnions = <Node extends Tagged>(
  root: Node,
  unsuspend: (node: Node) => Node | undefined
): Array<Node> => {
  const parts = new Set<object>([root])
  for (const part of parts) {
    // A recursive schema may create new nodes without end.
    if (parts.size > 100_000) break
    for (const [name, child] of Object.entries({ ...part, unsuspended: unsuspend(part as Node) })) {
      if (name !== "annotations" && typeof child === "object" && child !== null) parts.add(child)
    }
  }
  return ([...parts] as Array<Node>).filter(isUnion)
}

/** The shape of a list's entry, or of a record's field. */
export const shapeAt = (shape: Shape, key: number | string): Shape => {
  const variants = shape.flatMap((variant) => {
    if (variant.type === "list" && typeof key === "number") return variant.at(key)
    if (variant.type === "record" && typeof key === "string") return variant.at(key)
    return variant.type === "any" ? [variant] : []
  })
  // Without deduplication, a recursive union would multiply at each level.
  return shape.length < 2 ? variants : [...new Set(variants)]
}

/** Removes the members of a union that a record's discriminant fields rule out. */
export const narrow = (shape: Shape, fields: ReadonlyArray<readonly [string, unknown]>): Shape => {
  const rulesOut = (tags: Shape, value: unknown): boolean =>
    tags.length > 0 && tags.every((tag) => tag.type === "literal" && tag.value !== value)
  return shape.length < 2
    ? shape
    : shape.filter((variant) =>
      variant.type !== "record" || !fields.some(([name, value]) => rulesOut(variant.at(name), value))
    )
}

/** The shape of a schema that decodes its string to a bigint. */
export const asDigits = (shape: Shape): Shape =>
  shape.map((variant) => variant.type === "text" ? { type: "digits" } : variant)

/** The shape of a schema that transforms its input. A list may then become a set, which has its own order. */
export const asTransformed = (shape: Shape): Shape =>
  shape.map((variant) => variant.type === "list" ? { ...variant, mayReorder: true } : variant)

/** How Effect 4 encodes the numbers that JSON lacks. */
const NON_FINITE: ReadonlyArray<unknown> = ["Infinity", "-Infinity", "NaN"]

/** Whether a string encodes NaN or an infinity. Not so if a union's string member matches it first. */
export const isNonFiniteString = (shape: Shape, json: unknown): boolean =>
  NON_FINITE.includes(json) && NON_FINITE.every((name) => hasLiteral(shape, name))
  && shape.find((variant) => variant.type === "text" || hasLiteral([variant], json))?.type === "literal"

/** The shape of a struct or a record. Both majors' nodes have these fields. */
export const recordShape = <Node>(
  { indexSignatures, propertySignatures }: {
    readonly propertySignatures: ReadonlyArray<{ readonly name: PropertyKey; readonly type: Node }>
    readonly indexSignatures: ReadonlyArray<{ readonly type: Node }>
  },
  shapeOf: (node: Node) => Shape
): Shape => {
  // A struct without fields accepts everything but `null`.
  if (propertySignatures.length + indexSignatures.length === 0) return [{ type: "any" }]
  const at = (name: string): Shape => {
    const field = propertySignatures.find((field) => field.name === name)
    return (field ? [field] : indexSignatures).flatMap(({ type }) => shapeOf(type))
  }
  return [{ type: "record", at }]
}
