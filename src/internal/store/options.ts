/** The options that the persistence and rate limiter layers share. */
import * as Effect from "effect/Effect"
import type { InvalidArgument } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { checked, checkOptions, checkString } from "../input/check.js"
import { tag } from "../service/tag.js"

const OPTIONS = new Set(["name"])

/** Builds a service from the client and the validated `name` option. */
export const makeNamed = <S>(
  options: { readonly name?: string | undefined } | undefined,
  make: (client: Operations, name: string) => S
): Effect.Effect<S, InvalidArgument, Operations> =>
  Effect.flatMap(tag, (client) =>
    checked(() => {
      const { name = "default" } = checkOptions("options", options, OPTIONS)
      return make(client, checkString("name", name))
    }))
