/** Lets errors be recognized when a bundler has put several copies of this package into one process. */

/** Makes `instanceof` an error class hold for that class's errors from every copy of the package. */
export const brand = (Class: abstract new(...args: never) => Error, tag: string): void => {
  const mark = Symbol.for(`effect-memcached/${tag}`)
  Object.defineProperty(Class.prototype, mark, { value: true })
  Object.defineProperty(Class, Symbol.hasInstance, {
    // An app's subclass inherits this method, and keeps the ordinary prototype check.
    value(this: typeof Class, value: unknown): boolean {
      return this === Class ? mark in Object(value) : Function.prototype[Symbol.hasInstance].call(this, value)
    }
  })
}
