import { expect, test } from "vitest";
import { withoutInternals } from "../../src/rewrite/blank.ts";
import { OwnWords } from "../../src/rewrite/own-words.ts";
import { mask } from "../../src/secrets/mask.ts";
import { seeded } from "../support/random.js";
import { rewrite } from "../support/rewrite.js";

const TRACE = "Error: boom\n    at pay (/srv/shop/pay.js:41:11)";
const DATE = "Mon, 21 Dec 2026 09:43:19 GMT";

function blanked(status, body, privacy) {
  const text = typeof body === "string" ? body : JSON.stringify(body);
  const failure = { status, headers: new Headers(), bytes: Buffer.from(text), complete: true };
  return withoutInternals(failure, text, { secrets: [], ...privacy }, true);
}

test.each([
  [
    "an exception",
    { name: "MARKError", message: "Sold out", code: "sold_out", stack: TRACE, shard: "MARK", tries: [{ on: "MARK" }] },
  ],
  [
    "an HTTP client's error",
    { name: "HTTPError", message: "Sold out", code: "sold_out", timings: { end: 1 }, options: { url: "MARK" } },
  ],
  ["a runtime's error", { name: "TypeError", message: "Sold out", code: "sold_out", frame: "MARK" }],
  [
    "a driver's error",
    { message: "Sold out", code: "sold_out", routine: "x", detail: "MARK", data: ["MARK"], hint: "MARK" },
  ],
  [
    "an ORM's item",
    {
      message: "Sold out",
      code: "sold_out",
      errors: [{ message: "Is null", path: "a", validatorKey: "is_null", instance: { salt: "MARK" } }],
    },
  ],
  [
    "a failed check of the answer",
    {
      message: "Sold out",
      code: "sold_out",
      on: "response",
      errors: [{ path: "/MARK", message: "Got MARK" }],
      record: { ssn: "MARK" },
    },
  ],
  [
    "an SDK's error with its metadata",
    {
      message: "Sold out",
      code: "sold_out",
      $metadata: { httpStatusCode: 400 },
      __type: "com.MARK#LateException",
      table: "MARK",
    },
  ],
  [
    "an SDK's error with another server's headers",
    {
      raw: { message: "Sold out", log: "MARK", headers: { date: DATE } },
      code: "sold_out",
      headers: { date: DATE, account: "MARK" },
    },
  ],
  [
    "a client's error with its call",
    {
      message: "Sold out",
      code: "sold_out",
      request: { headers: { a: "MARK" } },
      response: { headers: { a: "MARK" }, data: "MARK" },
    },
  ],
  [
    "a client's error with its settings",
    { message: "Sold out", code: "sold_out", config: { duplex: "half", data: "MARK" } },
  ],
  [
    "a statement with its bound values",
    { message: "Sold out", code: "sold_out", query: "delete from a where b = $1", anything: ["MARK"] },
  ],
  [
    "a class with one part of its call",
    { name: "HttpError", message: "Sold out", code: "sold_out", options: { headers: { a: "MARK" } } },
  ],
  [
    "another server's headers as details",
    { message: "Sold out", code: "sold_out", details: { date: DATE, "content-type": "a/b", account: "MARK" } },
  ],
  ...[
    { text: "SELECT a FROM b WHERE c = $1", values: ["MARK"] },
    { command: "SELECT a FROM b", args: ["MARK"] },
    { query: "CALL pay($1)", params: ["MARK"] },
    { query: 'select "a" from "b" limit $1', params: ["MARK"] },
    { query: { text: "SELECT a FROM b WHERE c = ?", parameters: ["MARK"] } },
    { request: { query: "query($a: String) { MARK(a: $a) }", variables: { a: "MARK" } } },
    { errors: { routine: "_bt_check_unique", table: "MARK" } },
    { errors: { $metadata: { httpStatusCode: 400, requestId: "MARK" } } },
  ].map((part) => [JSON.stringify(part), { message: "Sold out", code: "sold_out", ...part }]),
  ["a command with its arguments", { message: "Sold out", code: "sold_out", command: { name: "set", args: ["MARK"] } }],
  [
    "a query tree",
    { message: "Sold out", code: "sold_out", node: { kind: "SelectQueryNode", from: { name: "MARK" } } },
  ],
  [
    "an entity with its criteria",
    { message: "Sold out", code: "sold_out", entityClass: "MARK", criteria: { pin: "MARK" } },
  ],
  [
    "a node's name, wherever it stands",
    { message: "Sold out on MARK-7f9c", code: "sold_out", data: { nodeID: "MARK-7f9c" } },
  ],
  [
    "an index's name, wherever it stands",
    {
      message: "Sold out",
      code: "sold_out",
      sqlMessage: "Duplicate for MARK_sku_key",
      errors: [{ path: "MARK_sku_key", message: "MARK_sku_key must be unique" }],
    },
  ],
])("%s keeps its message and its code, and nothing private", (_, body) => {
  for (const text of [JSON.stringify(rewrite(400, body).body), blanked(400, body)]) {
    expect(text).toMatch(/Sold out.*sold_out/);
    expect(text).not.toMatch(/MARK|TypeError|srv/);
  }
});

test.each([
  { message: "Is not sound", where: { line: 1, column: 7 }, query: "red shoes", params: ["size"] },
  { message: "Is too weak", criteria: { digits: 2 }, options: { method: "card" } },
  { name: "SoldOutError", message: "Sold out", restock: { date: "Monday" }, response: { status: "late" } },
  { message: "Is posted", invoice_header: { date: "2026-01-02" }, balance: 3 },
  { message: "Your endpoint failed", response: { status: 500, headers: { "content-type": "text/html" } }, attempt: 3 },
  { message: "The test failed", config: { base_url: "https://shop.example" }, step: "login" },
  { message: "No results", criteria: { where: "Paris" }, suggestions: ["Lyon"] },
  { message: "Bad search", query: { where: { a: 1 } }, hint: "Use filter" },
  { message: "Unknown command", command: { name: "deploy", args: ["x"] }, hint: "Try help" },
  { message: "Is busy", options: { duplex: true }, position: 4 },
  { message: "Is not in your plan", model_class: "premium", entity_class: "invoice", transfer_encoding: "gzip" },
  { text: "Select a size", values: ["small", "large"] },
  { errors: { routine: ["taken"], syscall: "Gibt es schon", name: "blank" } },
])("%j is no dump", (body) => {
  expect(blanked(409, body)).toBe(JSON.stringify(body));
});

test("a tree of field errors is no dump, whatever its fields are called", () => {
  const fault = ["The period is closed."];
  const body = { invoice_header: { date: fault }, config: { base_url: fault }, options: { headers: fault } };
  const paths = rewrite(400, body).error.details.errors.map(({ path }) => path);
  expect(paths).toEqual(["invoice_header.date", "config.base_url", "options.headers"]);
  expect(blanked(400, body)).toBe(JSON.stringify(body));
});

test("the caller's own statement does not make a dump of what stands beside it", () => {
  const body = { query: "SELECT a FROM b WHERE c = $1", params: [1], position: 7 };
  expect(blanked(409, body, { sent: new OwnWords(() => body.query) })).toBe(JSON.stringify(body));
});

test.each([
  { trace: "abc123", class: "MARK", file: "MARK" },
  { stack: [], table: "MARK" },
])("an envelope drops the place in %j, although the stack is empty or an id", (members) => {
  expect(JSON.stringify(rewrite(400, { message: "Bad", ...members }).body)).not.toContain("MARK");
});

test("a secret member is blanked whatever its type, and a complaint stays whatever its field is called", () => {
  expect(
    blanked(422, '{"api_key": ["9f8e7d6c"], "credentials": {"a": "b"}, "password": 83920174, "secret": null}'),
  ).toBe('{"api_key": [], "credentials": {}, "password": 0, "secret": null}');
  const mapped = { password: { msg: "Is too short", value: "hunter2" } };
  expect(JSON.parse(blanked(422, mapped))).toEqual({ password: { msg: "Is too short", value: "" } });
  for (const clean of [
    {
      errors: { env: ["doit être rempli"], address: "is required", port: "is taken", stack: [{ message: "Unknown" }] },
    },
    {
      env: ["must be dev or prod"],
      sql: ["is required"],
      hostname: "is not valid",
      password: [{ error: "too_short", count: 8 }],
    },
  ])
    expect(blanked(422, clean)).toBe(JSON.stringify(clean));
});

test.each([
  ["That email is already registered at /srv/app/app.pl line 6.", "That email is already registered"],
  ["Error: The cart is empty\n    at pay (/srv/shop/pay.js:41:11)", "The cart is empty"],
  ["Error: The cart is empty\n    at GET /cart (/srv/shop/pay.js:41:11)", "The cart is empty"],
  ["TypeError: fetch failed", undefined],
  ["com.acme.shop.SoldOutException: That item is sold out", "That item is sold out"],
  ["App\\Exceptions\\Late: The order has left in /var/www/a.php:3", "The order has left"],
  ["Could not save; SQL [n/a]; constraint [uk_email]", "Could not save"],
  ["java.lang.NullPointerException: the cart was null", undefined],
  ["TypeError: the cart was null\n    at pay (/srv/shop/pay.js:41:11)", undefined],
  ['null value in column "a" of relation "users" violates not-null constraint', undefined],
  ["Failing row contains (3, null, scrypt-9f8e).", undefined],
])("of the message %j, %j is left", (message, left) => {
  expect(rewrite(409, { message }).error.message).toBe(left ?? "The request conflicts with the current state.");
  expect(JSON.parse(blanked(409, { message })).message).toBe(left ?? "");
});

test("the caller's own words stay, and sending a sign of internals uncovers nothing", () => {
  const seen = (error, sent) => JSON.parse(blanked(403, { error }, { sent: new OwnWords(() => sent) })).error;
  const quoted = `bob may not run 'SELECT "a" FROM cpu WHERE b = 'c'', requires READ`;
  expect(seen(quoted, "/query?q=select+a+from+cpu+where+b%3D'c'")).toBe(quoted);
  expect(seen("The file /etc/hosts is not allowed", '{"file":"\\/etc\\/hosts"}')).toBe(
    "The file /etc/hosts is not allowed",
  );
  expect(seen("SELECT id FROM app_users", "SELECT id FROM")).toBe("");
  expect(seen("/srv/shop/secret.pem", "/srv/shop")).toBe("");
});

test("the origin's host is masked where it stands alone", () => {
  const error = "shop.test, app.shop.test, shop.test.example or help@shop.test.";
  expect(JSON.parse(blanked(401, { error }, { hosts: ["shop.test"] })).error).toBe(
    error.replace("shop.test", "[redacted]"),
  );
});

test("no repeated text costs more than linear time", () => {
  const random = seeded(22);
  const pieces = [
    ..."\\\"'<>&%/.:;,([{ \n\tA1a_-=@$#",
    "at ",
    "<a ",
    "<br",
    "SELECT ",
    "select a,",
    "://",
    "/srv",
    "&#",
    "Error: ",
    "a: (",
    "eyJ",
    "password=",
    "com.",
    "Missing fields: ",
    "Field error in object 'a' on field '",
    "<style",
    ' src="',
    "<!--",
  ];
  const repeats = [...pieces, ...Array.from({ length: 30 }, () => random.pick(pieces) + random.pick(pieces))];
  // This thread's CPU time and not the clock, and a wide margin: at 16 times the size, quadratic is 256 times the work.
  const cost = (text) => {
    const before = process.threadCpuUsage().user;
    for (const body of [text, `<a b="${text}`, { message: text, errors: [text], stack: text, [text]: 1 }]) {
      rewrite(400, body, { errors: { strict: true }, request: text.slice(0, 16_000) });
      blanked(400, body, { sent: new OwnWords(() => text.slice(0, 16_000)) });
    }
    mask(text, ["a secret"]);
    return (process.threadCpuUsage().user - before) / 1000;
  };
  const ofSize = (piece, size) => piece.repeat(size / piece.length);
  expect(repeats.filter((piece) => cost(ofSize(piece, 64_000)) > cost(ofSize(piece, 4000)) * 50 + 500)).toEqual([]);
});
