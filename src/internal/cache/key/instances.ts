/** Objects in a key that its schema has left as they are. Two of them may differ in what their JSON does not show. */
import * as Equal from "effect/Equal"
import { isInstance } from "../../codec/schema/jsonValue.js"

/** A private field of an instance: as declared, as tsc lowers it, and as esbuild and Babel do. */
const PRIVATE = [
  /(?<!static)[\s;{}]#[a-z_$][\w$]*\s*[;=}\n]/i,
  /\b_[\w$]+\.set\(this,/,
  /privateAdd\(this,[^,)]+,|private\w*(Set|InitSpec)\w*\(this,/i
]

/** State in a `WeakMap`. Effect's classes, which implement `Equal`, cache their schemas so. */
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

/** A symbol that is not enumerable is a cached hash, and one that holds itself is a type's brand. */
const isHidden = (object: object, name: string | symbol): boolean => {
  const isEnumerable = Object.prototype.propertyIsEnumerable.call(object, name)
  return typeof name === "string" ? !isEnumerable : isEnumerable && Reflect.get(object, name) !== name
}

/** Whether it is of a class. `Data.struct` has a prototype, but none. */
export const hasClass = (value: unknown): value is object => isInstance(value) && value.constructor !== Object

/** Whether an object may hold more than its enumerable fields. */
export const hidesState = (object: object): boolean => {
  const isBlank = hasClass(object) && Object.keys(object).length === 0
  return isBlank || Reflect.ownKeys(object).some((name) => isHidden(object, name)) || hasPrivateFields(object)
}
