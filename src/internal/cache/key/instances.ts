/** Detects objects in a cache key whose state JSON does not show. Two different keys would otherwise share an entry. */
import * as Equal from "effect/Equal"
import { isInstance } from "../../codec/schema/jsonValue.js"

/** Matches a private field in a class's source: as declared, as tsc compiles it, and as esbuild and Babel do. */
const PRIVATE = [
  /(?<!static)[\s;{}]#[a-z_$][\w$]*\s*[;=}\n]/i,
  /\b_[\w$]+\.set\(this,/,
  /privateAdd\(this,[^,)]+,|private\w*(Set|InitSpec)\w*\(this,/i
]

/** Matches state kept in a `WeakMap`. Effect's classes, which implement `Equal`, only cache their schemas that way. */
const WEAK = /\.set\(this,/

const privateByClass = new WeakMap<object, boolean>()

/** Only the source of a class shows its private fields. */
const hasPrivateFields = (instance: object): boolean => {
  if (!isInstance(instance)) return false
  const prototype: object = Object.getPrototypeOf(instance)
  if (!privateByClass.has(prototype)) {
    const source = Object.hasOwn(prototype, "constructor") ? String(prototype.constructor) : ""
    const hasOwn = PRIVATE.some((pattern) => pattern.test(source)) || (!Equal.isEqual(prototype) && WEAK.test(source))
    privateByClass.set(prototype, hasOwn || hasPrivateFields(prototype))
  }
  return privateByClass.get(prototype)!
}

/**
 * Whether JSON omits a property that holds state. A non-enumerable symbol is a cached hash, and a symbol that is its
 * own value is a type's brand.
 */
const isHidden = (object: object, name: string | symbol): boolean => {
  const isEnumerable = Object.prototype.propertyIsEnumerable.call(object, name)
  return typeof name === "string" ? !isEnumerable : isEnumerable && Reflect.get(object, name) !== name
}

/** Whether the value is an instance of a class. A `Data.struct` has a prototype, but no class. */
export const hasClass = (value: unknown): value is object => isInstance(value) && value.constructor !== Object

/** Whether an object may hold more than its enumerable fields. */
export const hidesState = (object: object): boolean => {
  const isBlank = hasClass(object) && Object.keys(object).length === 0
  return isBlank || Reflect.ownKeys(object).some((name) => isHidden(object, name)) || hasPrivateFields(object)
}
