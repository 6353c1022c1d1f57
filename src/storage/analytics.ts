import { truncate } from "../util/text.ts";

const MAX_INDEX_BYTES = 96;
/** Seven blobs of this length stay within a point's 16 KB, at three bytes a character. */
const MAX_BLOB_LENGTH = 700;

export interface RequestPoint {
  request_id: string;
  route: string;
  method: string;
  status: number;
  duration_ms: number;
  code?: string;
  account?: string;
  key_id?: string;
  origin_status?: number;
  origin_ms?: number;
  /** The codes that observed guards would have refused with. */
  would_refuse?: string[];
}

function indexOf(account: string): string {
  const { read } = new TextEncoder().encodeInto(account, new Uint8Array(MAX_INDEX_BYTES));
  return account.slice(0, read);
}

/** One request as an Analytics Engine data point. The order of its columns is a stored format: only ever add to it. */
export function dataPointOf(point: RequestPoint): { indexes: string[]; blobs: string[]; doubles: number[] } {
  const { account = "", code, key_id, would_refuse } = point;
  const blobs = [point.route, point.method, code, account, key_id, would_refuse?.join(" "), point.request_id];
  return {
    indexes: [indexOf(account)],
    blobs: blobs.map((blob = "") => truncate(blob, MAX_BLOB_LENGTH)),
    doubles: [1, point.status, point.duration_ms, point.origin_status ?? 0, point.origin_ms ?? 0],
  };
}
