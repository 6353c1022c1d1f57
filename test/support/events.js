import { sortableId } from "../../src/util/crypto.ts";

/** The event of a GET under `/*` that the origin answered. */
export function eventAt(time, { status = 200, path = "/a", account, key_id, address, said, ...explanation } = {}) {
  const failed = status >= 400 && {
    failure: { code: `http_${status}`, origin_status: status, origin_said: said },
    fault: "origin",
    particulars: { path, account, key_id, address },
    explanation,
  };
  return {
    ...{ request_id: `req_${sortableId(time)}`, time, route: "/*", method: "GET", status, duration_ms: 20 },
    ...{ account, key_id, isTrusted: account !== undefined, origin_status: status, origin_ms: 18 },
    endpoint: { own: `GET ${path}`, general: "GET /*" },
    ...failed,
  };
}
