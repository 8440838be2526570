/** What a schema takes at each place of its JSON. Other languages' JSON says less than a schema needs to know. */

/** One thing that a place may hold. `digits` is a bigint as a string, and `octets` are bytes as a list of numbers. */
export type Variant =
  | { readonly type: "any" | "number" | "bigint" | "digits" | "octets" | "text" | "other" }
  | { readonly type: "literal"; readonly value: unknown }
  | { readonly type: "list"; readonly mayReorder?: boolean; at(index: number): Shape }
  | { readonly type: "record"; at(name: string): Shape }

/** All that a place may hold. It is empty where the schema does not look. */
export type Shape = ReadonlyArray<Variant>

/** Whether the place may hold one of these. */
export const accepts = (shape: Shape, ...types: Array<Variant["type"]>): boolean =>
  shape.some((variant) => types.includes(variant.type))

/** Whether the place names this very value. */
export const hasLiteral = (shape: Shape, value: unknown): boolean =>
  shape.some((variant) => variant.type === "literal" && variant.value === value)

/** Whether the place may hold a bigint. In a union, a member for any string may get to its digits first. */
export const acceptsBigint = (shape: Shape): boolean =>
  accepts(shape, "bigint") || shape.find(({ type }) => type === "digits" || type === "text")?.type === "digits"

/** Makes each node of a schema give the same result every time, so that one that is reached twice counts once. */
export const memoize = <Node extends object, A>(f: (node: Node) => A): (node: Node) => A => {
  const results = new WeakMap<Node, A>()
  return (node) => results.get(node) ?? results.set(node, f(node)).get(node)!
}

/** A node of a schema, as far as both majors agree on it. */
interface Tagged {
  readonly _tag: string
  readonly literal?: unknown
  readonly types?: ReadonlyArray<Tagged>
}

const isUnion = ({ _tag, types }: Tagged): boolean => {
  if (_tag !== "Union") return /^(Any|Unknown|Object)(Keyword)?$/.test(_tag)
  const members = types!.flatMap((member) => member.types ?? [member])
  const others = members.filter(({ _tag, literal }) => !/^(Undefined|Null)/.test(_tag) && literal !== null)
  return members.length - others.length > 1 || (others.length > 1 && others.some(({ _tag }) => _tag !== "Literal"))
}

/** The nodes of a schema that take several kinds of value. @param unsuspend Gives what a suspended node stands for. */
export const findUnions = <Node extends Tagged>(
  root: Node,
  unsuspend: (node: Node) => Node | undefined
): Array<Node> => {
  const parts = new Set<object>([root])
  for (const part of parts) {
    // A schema may make its own parts anew without end.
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
  // Else a union that holds itself would multiply at each level.
  return shape.length < 2 ? variants : [...new Set(variants)]
}

/** Leaves out the members of a union that a record's tags rule out. */
export const narrow = (shape: Shape, fields: ReadonlyArray<readonly [string, unknown]>): Shape => {
  const rulesOut = (tags: Shape, value: unknown): boolean =>
    tags.length > 0 && tags.every((tag) => tag.type === "literal" && tag.value !== value)
  return shape.length < 2
    ? shape
    : shape.filter((variant) =>
      variant.type !== "record" || !fields.some(([name, value]) => rulesOut(variant.at(name), value))
    )
}

/** The shape of a schema that makes a bigint of what it takes. */
export const asDigits = (shape: Shape): Shape =>
  shape.map((variant) => variant.type === "text" ? { type: "digits" } : variant)

/** The shape of a schema that makes something else of what it takes. Of a list that may be a set, with its own order. */
export const asTransformed = (shape: Shape): Shape =>
  shape.map((variant) => variant.type === "list" ? { ...variant, mayReorder: true } : variant)

/** The strings that Effect 4 makes of the numbers that JSON lacks. */
const NON_FINITE: ReadonlyArray<unknown> = ["Infinity", "-Infinity", "NaN"]

/** Whether the value is one of those. It is the user's own string if a union's member for text gets to it first. */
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
