import { expect, test } from "vitest";
import { rewrite } from "../support/rewrite.js";

const TRACE = "Error: boom\n    at pay (/srv/shop/pay.js:41:11)";
const JWT = `eyJhbGciOiJub25lIn0.eyJhIjoxfQ.${"c2ln".repeat(200)}`;

// biome-ignore format: one shape a line reads best
test.each([
  ["inside error", 402, { error: { code: "card_declined", message: "No", decline_code: "lost_card", param: null } }, { decline_code: "lost_card" }],
  ["beside error", 402, { error: "Pay first", accepts: [{ to: "w7" }], success: false }, { accepts: [{ to: "w7" }] }],
  ["beside a status and its phrase", 409, { statusCode: 409, error: "Conflict", message: "Is stale", current: { version: 7 } }, { current: { version: 7 } }],
  ["in a list of one", 409, { errors: [{ message: "Is taken", meta: { id: 3 } }] }, { meta: { id: 3 } }],
  ["in a list that disagrees", 409, [{ message: "No a", sku: "a", shop: 1 }, { message: "No b", sku: "b", shop: 1 }], { shop: 1, origin_errors: [{ message: "No a", sku: "a", shop: 1 }, { message: "No b", sku: "b", shop: 1 }] }],
  ["in XML", 404, "<Error><Message>No such file</Message><Key>a.txt</Key></Error>", { Key: "a.txt" }],
  ["in a field error", 422, { errors: [{ field: "qty", message: "Too many", available: 3, value: 9 }] }, { available: 3, errors: [{ path: "qty", message: "Too many" }] }],
])("a member %s stays in details", (_, status, body, details) => {
  expect(rewrite(status, body).error.details).toEqual(details);
});

test.each([
  { dsn: "MARK", cause: "postgres://svc:MARK@db/app", db_password: "MARK", refresh_token: "MARK" },
  { stack: TRACE, table: "MARK", hostname: "MARK", peer: "10.0.3.7" },
  {
    request: { url: "MARK" },
    body: { card: "MARK" },
    received: "MARK",
    context: { headers: { cookie: "MARK" }, input: "MARK" },
  },
  {
    data: { card: "MARK" },
    errors: [{ field: "a", message: "Bad", target: { pin: "MARK" }, context: { value: "MARK" } }],
  },
  { who: "the-callers-own-MARK" },
])("nothing private rides along in %j", (members) => {
  const { error } = rewrite(400, { message: "Not so", ...members }, { secrets: ["the-callers-own-MARK"] });
  expect(JSON.stringify(error)).not.toMatch(/MARK|srv|10\.0/);
});

test("errors.keep keeps a token whole, and never internals, a secret of the request or anything of a 5xx", () => {
  const options = { errors: { keep: ["mfaToken", "stack", "session_token"] }, secrets: ["the-callers-own"] };
  const body = { message: "More", mfa_token: JWT, stack: TRACE, session_token: "the-callers-own" };
  expect(rewrite(403, body, options).error.details).toEqual({ mfa_token: JWT, session_token: "[redacted]" });
  expect(rewrite(403, body).error.details).toBeUndefined();
  expect(rewrite(500, { ...body, shard: 7 }, options).error.details).toBeUndefined();
});

test("problem has them as extension members that replace none of its own, and typed has no place for them", () => {
  const body = { message: "Too dear", balance: 30, title: "Theirs" };
  expect(rewrite(403, body, { dialect: "problem" }).body).toMatchObject({ balance: 30, title: "Forbidden" });
  expect(JSON.stringify(rewrite(403, body, { dialect: "typed" }).body)).not.toContain("balance");
});
