/**
 * A bundler may put several copies of this package into one process, and hand a layer of one to a caller of another.
 * Copies of one version share their symbols and their process-wide state. Across versions the internals may differ, so
 * those copies meet only through the public interface, as they would under an interceptor.
 */

/** The package's version. */
export const VERSION = "0.1.0"

/** A name that every copy of this version has in common. */
export const globalName = (name: string): string => `effect-memcached@${VERSION}/${name}`

/** The process's one value of that name. The first copy to ask makes it. */
export const globalValue = <A>(name: string, make: () => A): A =>
  (globalThis as Record<symbol, A | undefined>)[Symbol.for(globalName(name))] ??= make()
