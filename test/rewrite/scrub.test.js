import { expect, test } from "vitest";
import { mask } from "../../src/secrets/mask.ts";
import { rewrite } from "../support/rewrite.js";

const INTERNALS = [
  "Error: no\n    at MARK (/x/y.js:1:2)",
  "at com.MARK.Orders.place(Orders.java:41)",
  "   at MARK.Orders.Place() in Orders.cs:line 41",
  'File "MARK.py", line 3, in main',
  "MARK.rb:12:in `call'",
  "Died at MARK.pm line 12.",
  "Cannot open /var/www/MARK",
  "Cannot open /home/MARK/app/config.yml",
  "Cannot open C:\\inetpub\\MARK\\web.config",
  "No query results for model [App\\Models\\MARK]",
  "SELECT id FROM MARK WHERE id = 1",
  "select id, name from MARK where id = 1",
  'duplicate key value violates unique constraint "MARK"',
  "SQLSTATE[23000]: MARK",
  "E11000 duplicate key error collection: MARK",
  "postgres://svc:MARK@db/app",
  "redis://MARK:6379",
  "Server=MARK;User Id=sa",
  "dial tcp 10.0.3.7:5432: MARK",
  "login failed with password=MARK",
  '{"api_key": "MARK123456"}',
  "Bearer MARK0123456789abcdef",
  "Key sk_live_MARK0123456789 is wrong",
  "nginx/1.22.1 MARK",
  "KeyError('MARK')",
  "Pool(host='MARK', port=80): Max retries exceeded",
  "MARK() missing 1 required positional argument: 'a'",
  'role "MARK" is not permitted to log in',
  "column a.MARK does not exist",
  'Could not find any entity of type "MARK"',
  "User: arn:aws:iam::123456789012:user/MARK is not authorized",
  "403 Forbidden for url: http://orders:8080/MARK",
  'error: database "MARK" does not exist',
  "table MARK has no column named a",
  "no such function: MARK",
  "index_not_found_exception: no such index [MARK]",
  "MARK() got an unexpected keyword argument 'a'",
  "module 'os' has no attribute 'MARK'",
  "Instance '<MARK at 0x7f5d64387a10>' is not persisted",
  "Command '['pay', '--tenant', 'MARK']' returned non-zero exit status 1.",
  "Ledger not found ({ pin: 'MARK' })",
  'Not Found: {"response":{"status":404},"request":{"query":"{ MARK }"}}',
];
const ESCAPES = [
  (text) => text,
  encodeURIComponent,
  (text) => text.replace(/[^\w ]/g, (character) => `&#${character.charCodeAt(0)};`),
  (text) => text.replace(/[^\w ]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`),
];

test.each(INTERNALS)("%j never leaves, wherever it stands and however it is escaped", (internal) => {
  for (const text of ESCAPES.map((spell) => spell(internal))) {
    const bodies = [
      text,
      { message: text },
      { errors: [{ field: "a", message: text }] },
      { error: { code: "own_code", message: "Fine", details: { deep: [{ why: text }], [text]: 1 } } },
      { error: { code: "forbidden", message: text, upgradeUrl: text } },
    ];
    for (const dialect of ["canonical", "zod"]) {
      for (const status of [400, 402]) {
        for (const body of bodies) {
          const result = rewrite(status, body, {
            errors: { dialect },
            headers: { "x-why": text.replaceAll("\n", " ") },
          });
          expect(JSON.stringify([result.body, result.headers]), text).not.toContain("MARK");
        }
      }
    }
  }
});

test.each([
  "Please select a plan from the list",
  "Select one from your saved cards, or update your settings",
  "No route for /v1/users/42/orders",
  "Cannot GET /static/app.js",
  "/app/settings and /home/feed have moved",
  "See https://example.com/docs/setup.php for help",
  "Meet at noon (12:30)",
  "Password: must be at least 8 characters",
  "The token has expired",
  'Role "editor" does not exist',
  'The role "editor" does not exist',
  'Column "Done" already exists on this board',
  'The index "products" does not exist',
  "The role team.admin is not permitted to do this",
  "count() is not allowed in a filter",
  "Unknown function: sum() takes one argument",
  "Formula IF(A1=3, 1, 0) is not valid",
  "Point(x=1, y=2) is outside the map",
  "ValueError('amount must be positive')",
  "TypeError: amount must be a number",
  "MongoliaShippingError: we do not ship there",
  "payment_exception: card declined",
  "roleArn must look like arn:aws:iam::123456789012:role/Name",
  "Share the sheet with importer@acme.iam.gserviceaccount.com",
  "The URL must look like http://host:8080/path",
  "Give a selector when you call find()",
  "See https://example.com:8443/help",
  "Use Bearer authentication",
  "Only .png and .pdf files, such as report.pdf",
  "ada@example.com is already registered",
])("the ordinary message %j survives", (message) => {
  expect(rewrite(409, { message }).error.message).toBe(message);
});

test("a 4xx keeps the safe part of its details, and a 5xx none", () => {
  const body = {
    error: { code: "locked", message: "Locked", details: { id: 7, stack: ["frame"], db_password: "x", until: null } },
  };
  expect(rewrite(409, body).error.details).toEqual({ id: 7, until: null });
  expect(rewrite(500, body).error).toEqual(expect.not.objectContaining({ details: expect.anything() }));
  expect(rewrite(500, body).error).toMatchObject({ code: "locked", message: "Something went wrong on our side." });
});

test("headers about the old body or the server go, and the rest stay", () => {
  const kept = [
    ["allow", "GET"],
    ["content-range", "bytes */5"],
    ["retry-after", "7"],
    ["set-cookie", "token=abc123"],
    ["set-cookie", "b=2"],
    ["www-authenticate", 'Bearer resource_metadata="https://api.example/meta", error="invalid_token"'],
    ["x-mine", "1"],
  ];
  const gone = [
    "server",
    "x-powered-by",
    "etag",
    "content-length",
    "content-language",
    "x-debug-token",
    "x-exception",
    "x-error-message",
    "cache-control",
  ];
  expect(rewrite(503, "", { headers: [...kept, ...gone.map((name) => [name, "1"])] }).headers).toEqual(kept);
});

test.each([
  "postgres://svc:SECRET@db/app",
  '{"password":"SECRET too"}',
  '{"loc":["body","pin"],"input":"SECRET"}',
  "api_key=SECRET&x=1",
  "Authorization: Bearer SECRET-abc",
  "sk_SECRET12345",
  "eyJhbGciOi.SECRET.x",
  "SECRET0123456789abcdef0123",
  `${"x ".repeat(145)}known SECRET`,
])("the log masks %j", (text) => {
  expect(mask(text, ["known SECRET"])).not.toMatch(/SEC|known/);
});
