/** Makes `instanceof` of an error class true for the errors of every copy of this package in the process. */
export const brand = (Class: abstract new(...args: never) => Error, tag: string): void => {
  const mark = Symbol.for(`effect-memcached/${tag}`)
  Object.defineProperty(Class.prototype, mark, { value: true })
  Object.defineProperty(Class, Symbol.hasInstance, {
    // An app's subclass inherits this, and keeps the usual test.
    value(this: typeof Class, value: unknown): boolean {
      return this === Class ? mark in Object(value) : Function.prototype[Symbol.hasInstance].call(this, value)
    }
  })
}
