/** Objects in a key that its schema has left as they are. Two of them may differ in what their JSON does not show. */
import * as Equal from "effect/Equal"
import { isInstance } from "../codec/same.js"

/** The use of a private field, as written or as a compiler lowers it to a `WeakMap`. */
const [PRIVATE, LOWERED] = [/\.#[\w$]/, /(?<!assign|call|apply)\(\s*this\s*,/]

const privateByClass = new WeakMap<object, boolean>()

/** Only the source of a class shows its private fields. Effect's own classes, which implement `Equal`, lower none. */
const hasPrivateFields = (instance: object): boolean => {
  if (!isInstance(instance)) return false
  const prototype: object = Object.getPrototypeOf(instance)
  if (!privateByClass.has(prototype)) {
    const source = Object.hasOwn(prototype, "constructor") ? String(prototype.constructor) : ""
    const hasOwn = PRIVATE.test(source) || (!Equal.isEqual(prototype) && LOWERED.test(source))
    privateByClass.set(prototype, hasOwn || hasPrivateFields(prototype))
  }
  return privateByClass.get(prototype)!
}

/** A symbol that is not enumerable is a cached hash, and one that holds itself is a type's brand. */
const isHidden = (object: object, name: string | symbol): boolean => {
  const isEnumerable = Object.prototype.propertyIsEnumerable.call(object, name)
  return typeof name === "string" ? !isEnumerable : isEnumerable && Reflect.get(object, name) !== name
}

/** Whether an object may hold more than its enumerable fields. */
export const hidesState = (object: object): boolean => {
  const names = Reflect.ownKeys(object)
  const isBlank = names.length === 0 && isInstance(object) && !Equal.isEqual(object)
  return isBlank || names.some((name) => isHidden(object, name)) || hasPrivateFields(object)
}
