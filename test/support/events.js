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

/** The event of a request with no credential, for a path that no route has. */
export function scanAt(time, path = "/.env") {
  const refused = { failure: { code: "not_found" }, fault: "gateway", origin_status: undefined, origin_ms: undefined };
  return { ...eventAt(time, { status: 404, path, address: "203.0.113.9", message: "Not found" }), ...refused };
}

/** An entry of the audit trail. */
export function changeAt(time) {
  return { id: `${sortableId(time)}0`, account: "acme", key_id: "key_1", record: '{"action":"key_created"}' };
}
