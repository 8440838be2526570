/**
 * Symbols and state that several copies of this package share within a process. A bundler may include more than one
 * copy, and pass a layer from one to a caller from another. Only copies of the same version share anything: internals
 * may differ between versions, so those copies interact through the public interface, as under an interceptor.
 */

/** The package's version. */
export const VERSION = "1.0.0"

/** Qualifies a name with the package and its version. */
export const globalName = (name: string): string => `effect-memcached/${VERSION}/${name}`

/** Returns the process-wide value of that name. The first copy to ask creates it. */
export const globalValue = <A>(name: string, make: () => A): A =>
  (globalThis as Record<symbol, A | undefined>)[Symbol.for(globalName(name))] ??= make()
