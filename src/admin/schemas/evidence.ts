import * as z from "zod/mini";

const evidenceRow = z.object({
  evidence: z.unknown(),
  /** What the running config makes of it. */
  running: z.optional(z.unknown()),
  caller: z.string(),
  count: z.number(),
  peak: z.number(),
  burst: z.number(),
  /** `""` where none of these requests has a record. */
  sample: z.string(),
});

/** What `report` reads. A member that an earlier release lacks must be optional. */
export const evidencePage = z.object({
  rows: z.array(evidenceRow),
  next_cursor: z.nullable(z.string()),
  requests: z.number(),
  /** The first and the last hour that had a request. */
  first: z.nullable(z.number()),
  last: z.nullable(z.number()),
  missing: z.number(),
  paused_at: z.optional(z.string()),
});
export type EvidencePage = z.output<typeof evidencePage>;
