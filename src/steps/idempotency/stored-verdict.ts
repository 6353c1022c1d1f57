import type { OriginAnswer } from "../../request/origin-handler.ts";
import type { StoredResponse } from "../../storage/idempotency/record.ts";

/**
 * A 2xx that is a failure is stored under the failure's status, with this header for the status that it came with and
 * for what found it out. Earlier releases read the same records.
 */
const VERDICT = "x-gateway-examined";

export function withVerdict(stored: StoredResponse, { status, failedBy }: OriginAnswer): StoredResponse {
  const headers = stored.headers.filter(([name]) => name !== VERDICT);
  if (failedBy) headers.push([VERDICT, `${stored.status} ${failedBy}`]);
  return { ...stored, status, headers };
}

/** The answer that a replayed record stands for. */
export function answerIn(replayed: Response): OriginAnswer {
  const { status, headers, body } = replayed;
  const [, sent, failedBy] = headers.get(VERDICT)?.match(/^(2\d\d) (\w+)$/) ?? [];
  // An earlier release also stored this header where an origin had sent it.
  const isOurs = (failedBy === "detectError" && status >= 400) || (failedBy === "protocol" && status === 422);
  if (!isOurs) return { response: replayed, status };
  return { response: new Response(body, { status: Number(sent), headers }), status, failedBy };
}
