import { expect, test } from "vitest";
import { blankJson } from "../../src/rewrite/blank-json.ts";
import { rewrite } from "../support/rewrite.js";

const DEBUG = { stackEntries: ["MARK one"], detail: "The MARK must not be nil" };
const PACKED = { type: "google.rpc.DebugInfo", value: "MARKbWFpbi5nbw", debug: DEBUG };
const UNPACKED = { "@type": "type.googleapis.com/google.rpc.DebugInfo", ...DEBUG };
const BAD_REQUEST = {
  type: "google.rpc.BadRequest",
  value: "CgsKA3NrdQ",
  debug: { fieldViolations: [{ field: "sku", description: "Is unknown" }] },
};

test.each([400, 409, 500])("a DebugInfo in a %i is blanked, and the detail beside it stays", (status) => {
  const body = JSON.stringify({ code: "aborted", details: [PACKED, UNPACKED, BAD_REQUEST] });
  expect(JSON.parse(blankJson(body, status, { secrets: [] })).details).toEqual([
    { type: PACKED.type, value: "", debug: {} },
    { "@type": UNPACKED["@type"], stackEntries: [], detail: "" },
    BAD_REQUEST,
  ]);
});

test.each([400, 409])("the envelope of a %i has nothing of a DebugInfo, even for lack of a message", (status) => {
  const error = { code: "aborted", details: [PACKED, UNPACKED, BAD_REQUEST] };
  for (const body of [error, { error: { ...error, message: "Sold out" } }]) {
    const envelope = rewrite(status, body).error;
    expect(JSON.stringify(envelope)).not.toContain("MARK");
    expect(envelope.param).toBe("sku");
  }
});
