/**
 * Lists that cost a miss little. V8 may decide to make an array literal in its old generation, if those before it have
 * lived through a wait for the server. All that it points to then ends up there too, which costs a tenth of the rate.
 */

/** A list of the items that is no literal. */
export const asList = <A>(...items: Array<A>): ReadonlyArray<A> => items

/** A list that is shared, since it never has anything in it. */
export const NONE: ReadonlyArray<never> = []

/** `filter`, with no new list where all items pass or none does. That is so for a single key. */
export const those = <A>(list: ReadonlyArray<A>, test: (item: A) => boolean): ReadonlyArray<A> =>
  list.every(test) ? list : list.length === 1 ? NONE : list.filter(test)
