import { truncate } from "../util/text.ts";
import type { RequestEvent } from "./event.ts";

const MAX_INDEX_BYTES = 96;
/** Seven blobs of this length stay within a point's 16 KB, at three bytes a character. */
const MAX_BLOB_LENGTH = 700;

function analyticsIndexOf(account: string): string {
  const { read } = new TextEncoder().encodeInto(account, new Uint8Array(MAX_INDEX_BYTES));
  return account.slice(0, read);
}

/** One request as an Analytics Engine data point. The order of its columns is a stored format: only ever add to it. */
export function dataPointOf(event: RequestEvent): AnalyticsEngineDataPoint {
  const { route = "none", account = "", key_id, failure } = event;
  const objections = event.would_refuse?.map(({ code }) => code).join(" ");
  const blobs = [route, event.method, failure?.code, account, key_id, objections, event.request_id];
  return {
    indexes: [analyticsIndexOf(account)],
    blobs: blobs.map((blob = "") => truncate(blob, MAX_BLOB_LENGTH)),
    doubles: [1, event.status, event.duration_ms, event.origin_status ?? 0, event.origin_ms ?? 0],
  };
}
