import * as z from "zod/mini";

/** What a change of credits answers. A member that an earlier release lacks is optional. */
export const balance = z.object({
  credits: z.number(),
  applied: z.optional(z.boolean()),
  created: z.optional(z.boolean()),
  /** An earlier try under the same Idempotency-Key applied it. */
  retried: z.optional(z.boolean()),
});
export type Balance = z.output<typeof balance>;
