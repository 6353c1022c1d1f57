import { expect, test } from "vitest";
import { causeOf } from "../../src/journal/error-groups.ts";
import { foldedPath, isId } from "../../src/paths/fold-ids.ts";
import { foldPath } from "../../src/paths/path.ts";
import { readCause } from "../../src/rewrite/read/cause.ts";
import { mask } from "../../src/secrets/mask.ts";
import { eventAt } from "../support/events.js";
import { JOURNAL, startGateway } from "../support/gateway.js";
import { auth, eventually } from "../support/http.js";
import { seeded } from "../support/random.js";

function causeIn(body) {
  const text = typeof body === "string" ? body : JSON.stringify(body, null, 2);
  return causeOf(eventAt(0, { status: 500, cause: mask(readCause(text, 500) ?? "", []) }));
}

const escaped = (text) => text.replace(/[<>&'"]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const python = (last) =>
  `Traceback (most recent call last):\n${'  File "/srv/pay.py", line 4, in <module>\n    raise ValueError(x)\n    ^^^^^\n'.repeat(20)}${last}\n`;
const CAUSED = "\nThe above exception was the direct cause of the following exception:\n\n";
const HANDLING = "\nDuring handling of the above exception, another exception occurred:\n\n";
const inMargin = (text, margin) => text.replace(/^(?=[\s\S])/gm, `${margin}| `);
const JAVA = "\n\tat com.shop.Pay.run(Pay.java:41)\n\t... 12 more\n";
const DOTNET = "\r\n   at Shop.Pay.Run() in C:\\shop\\Pay.cs:line 41\r\n   --- End of inner exception stack trace ---";
const NODE = "\n    at pay (/srv/pay.js:41:11)\n    at async Promise.all (index 0)";
const ISSUES = JSON.stringify([{ code: "invalid_type", path: ["items", 0, "sku"], message: "Required" }], null, 2);

const TRACES = [
  [python("KeyError: 'amount'"), "KeyError: 'amount'"],
  [python("shop.models.Order.DoesNotExist: No such order"), "shop.models.Order.DoesNotExist: No such order"],
  [python("AssertionError"), "AssertionError"],
  [
    python("psycopg2.errors.DiskFull: could not extend\nHINT: Check") + CAUSED + python("OSError: x"),
    "psycopg2.errors.DiskFull: could not extend",
  ],
  [python("KeyError: 'profile'") + HANDLING + python("OSError: db is down"), "OSError: db is down"],
  [
    python("KeyError: 'profile'") + HANDLING + python("TimeoutError: timed out") + CAUSED + python("OSError: x"),
    "TimeoutError: timed out",
  ],
  [python("OSError: x") + CAUSED + python("KeyError: 'a'") + HANDLING + python("EOFError: y"), "EOFError: y"],
  [
    python("ConnectionError: Pool(host='a'): Max retries (Caused by NewConnectionError('Connection refused'))"),
    "NewConnectionError('Connection refused')",
  ],
  [
    python("ConnectionError: ('Connection aborted.', RemoteDisconnected('Remote end closed'))"),
    "ConnectionError: ('Connection aborted.', RemoteDisconnected('Remote end closed'))",
  ],
  [
    python(`IntegrityError: (1062, "Duplicate entry 'Jo Quux' for key 'name'")`),
    `IntegrityError: (:n, "Duplicate entry :value for key 'name'")`,
  ],
  [
    python(
      "ValidationError: 2 validation errors for Cart\nitems.0.sku\n  Field required [type=missing, input_value={}]",
    ),
    "ValidationError: :n validation errors for Cart: items.sku: Field required",
  ],
  [
    python("ValidationError: 1 validation error for Cart\n  Value error, no items [type=value_error, input_value={}]"),
    "ValidationError: :n validation error for Cart: Value error, no items",
  ],
  [
    python("ImportError: cannot import name 'nope' from 'os' (/usr/lib/os.py)"),
    "ImportError: cannot import name 'nope' from 'os' (:path)",
  ],
  [`ZodError: ${ISSUES}${NODE}`, "ZodError: items.sku: Required"],
  [`ApiError: {"error":{"message":"Overloaded"}}${NODE}`, "ApiError: Overloaded"],
  [
    `SyntaxError: Invalid regular expression: /(it's a/b/i: Unterminated group${NODE}`,
    "SyntaxError: Invalid regular expression: :value: Unterminated group",
  ],
  [`Error: Invalid token: signature has expired${NODE}`, "Error: Invalid token: signature has expired"],
  [`OSError: never raised\n${CAUSED}${python("RuntimeError: failed")}`, "OSError: never raised"],
  [
    `  + Exception Group ${inMargin(python("ExceptionGroup: in a TaskGroup"), "  ").slice(4)}  +-+---------------- 1 ----------------\n${inMargin(python("EOFError: no input"), "    ")}    +------------------------------------`,
    "EOFError: no input",
  ],
  [
    `a.ServletException: Failed${JAVA}Caused by: b.DaoException: No${JAVA}Caused by: java.net.ConnectException: Connection refused${JAVA}\tSuppressed: c.Other: x\n\tCaused by: d.Other: y`,
    "java.net.ConnectException: Connection refused",
  ],
  [`java.lang.NullPointerException${JAVA}`, "java.lang.NullPointerException"],
  [`Exception in thread "main" kotlin.NotImplementedError: Not yet${JAVA}`, "kotlin.NotImplementedError: Not yet"],
  [
    `System.AggregateException: One or more errors.\r\n ---> Db.UpdateException: See inner. ---> System.TimeoutException: Pool is empty${DOTNET}`,
    "System.TimeoutException: Pool is empty",
  ],
  [
    `TypeError: fetch failed${NODE} {\n  [cause]: Error: connect ECONNREFUSED 10.0.0.7:5432${NODE} {\n    errno: -111\n  }\n}`,
    "Error: connect ECONNREFUSED :n",
  ],
  [`Error: Not paid${NODE} {\n  [cause]: { step: 1 }\n}`, "Error: Not paid"],
  [
    `/srv/pay.js:41\n  cart.add();\n  ^\n\nTypeError: cart.add is not a function${NODE}`,
    "TypeError: cart.add is not a function",
  ],
  ["Error: No stock in store at Cart.add (/srv/cart.js:1:2) at next (/srv/a.js:3:4)", "Error: No stock in store"],
  [
    "panic: runtime error: index out of range [5] with length 3 [recovered]\n\ngoroutine 18 [running]:\nmain.pay()\n\t/srv/pay.go:41 +0x1d",
    "panic: runtime error: index out of range [:n] with length :n",
  ],
  [
    "pay.rb:9:in 'rescue in pay': failed (RuntimeError)\n\tfrom pay.rb:2:in 'pay'\npay.rb:4:in 'Integer#/': divided by 0 (ZeroDivisionError)\n\tfrom pay.rb:2:in 'pay'",
    "ZeroDivisionError: divided by :n",
  ],
  [
    "NoMethodError: undefined method `total' for #<Cart id: 7, owner: nil>\n\tpay.rb:4:in `pay'",
    "NoMethodError: undefined method `total' for #<Cart :value>",
  ],
  [
    "PHP Warning:  Undefined variable $a in /srv/a.php on line 2\nPHP Fatal error:  Uncaught PDOException: Too many connections in /srv/db.php:12\nStack trace:\n#0 {main}\n\nNext App\\DbException: Failed in /srv/a.php:3",
    "PDOException: Too many connections",
  ],
  ["Illegal division by zero at /srv/pay.pl line 9.\n", "Illegal division by zero"],
];

const WRAPPINGS = {
  text: (trace) => trace,
  "a JSON member": (trace) => ({ message: "Internal Server Error", error: { trace } }),
  "a JSON list": (trace) => ({ errors: [{ message: "Unexpected error.", extensions: { stack: trace.split("\n") } }] }),
  "a JSON message": (trace) => ({ detail: trace }),
  XML: (trace) =>
    `<?xml version="1.0"?><error><message>Error</message><stackTrace>${escaped(trace)}</stackTrace></error>`,
  "a page": (trace) =>
    `<!doctype html><title>Error</title><style>p{}</style><h1>Server Error</h1><pre>${escaped(trace).replaceAll("\n", "<br>").replaceAll("  ", " &nbsp;")}</pre>`,
};

test.each(Object.keys(WRAPPINGS))("a trace in %s is titled by its root exception", (kind) => {
  expect(TRACES.map(([trace]) => causeIn(WRAPPINGS[kind](trace)).message)).toEqual(TRACES.map(([, title]) => title));
});

test.each([
  [
    { error: { message: "Failed", cause: { message: "No", cause: { name: "RangeError", message: "Too far" } } } },
    "RangeError: Too far",
  ],
  [{ message: "Not saved", cause: { errno: 28 } }, "Not saved"],
  [
    {
      Message: "An error has occurred.",
      ExceptionMessage: "Outer",
      InnerException: {
        Message: "An error has occurred.",
        ExceptionMessage: "Login failed",
        ExceptionType: "Db.SqlException",
      },
    },
    "Db.SqlException: Login failed",
  ],
  [{ error: { root_cause: [{ type: "shard_exception", reason: "No shard" }], reason: "All failed" } }, "No shard"],
  [
    { message: "Division by zero", exception: "DivisionByZeroError", trace: [{ class: "AError" }] },
    "DivisionByZeroError: Division by zero",
  ],
  [{ errorType: "TypeError", errorMessage: "No cart" }, "TypeError: No cart"],
  [{ error: { code: -32603, message: "Internal error", data: "Disk is full" } }, "Disk is full"],
  [{ errors: [{ message: "Disk is full" }, { message: "No cart" }] }, "Disk is full"],
  [{ message: JSON.stringify({ error: { message: "Overloaded" } }) }, "Overloaded"],
  [{ error: "Internal Server Error", message: ISSUES }, "items.sku: Required"],
  [{ errors: [{ message: "No cart", path: ["cart"] }] }, "No cart"],
  [
    `<html><h1>InvalidOperation</h1></html>\n<!--\n${python("InvalidOperation: [<class 'ConversionSyntax'>]")}-->`,
    "InvalidOperation: [<class 'ConversionSyntax'>]",
  ],
  [{ code: "DB_DOWN" }, "DB_DOWN"],
  ['{"message": "Disk is full", "trace": [{"file": "/sr', "Disk is full"],
  [
    '<s:Envelope xmlns:s="x"><s:Body><s:Fault><faultcode>s:Server</faultcode><faultstring>Stock &lt; zero</faultstring></s:Fault></s:Body></s:Envelope>',
    "Stock < zero",
  ],
  [
    '<e:Envelope><e:Body><e:Fault><e:Code><e:Value>e:Receiver</e:Value></e:Code><e:Reason><e:Text xml:lang="en">No ledger</e:Text></e:Reason></e:Fault></e:Body></e:Envelope>',
    "No ledger",
  ],
  [
    "<br />\n<b>Fatal error</b>:  Uncaught TypeError: Unsupported operand in /srv/a.php:3\nStack trace:\n#0 {main}\n  thrown in <b>/srv/a.php</b> on line <b>3</b><br />",
    "TypeError: Unsupported operand",
  ],
  [
    "<html><title>Action Controller: Exception caught</title><header><h1>\n  ArgumentError\n    in CartsController#show\n</h1></header><div>No cart</div><pre>1\n2</pre>",
    "ArgumentError: No cart",
  ],
  ["<html><title>KeyError at /pay</title><h1>KeyError at /pay</h1><pre>no cart</pre>", "KeyError: no cart"],
  [
    "<html><h1>HTTP Status 500</h1><p><b>Exception</b></p><pre>a.ServletException: Failed</pre><p><b>Root Cause</b></p><pre>java.io.IOException: Broken pipe\n\ta.B.c(B.java:1)</pre><p><b>Note</b> The full stack trace of the root cause is in the logs.</p>",
    "java.io.IOException: Broken pipe",
  ],
  ["<html><title>502 Bad Gateway</title><h1>502 Bad Gateway</h1><hr>nginx</html>", "502 Bad Gateway"],
  ["<html><h1>Internal Server Error</h1><p>The ledger is locked</p></html>", "The ledger is locked"],
])("the title of %j is %j", (body, title) => {
  expect(causeIn(body).message).toBe(title);
});

test.each([
  [
    "No user named 'alice'",
    "No user named 'O'Brien'",
    'No user named "a b"',
    "No user named “c”",
    `No user named '${"a ".repeat(200)}'`,
  ],
  [
    "Lock lost after 12ms",
    "Lock lost after 1.5s",
    "Lock lost after 1m30s",
    "Lock lost after 500 ms",
    "Lock lost after 1 second",
  ],
  [
    "No order 7",
    "No order 500",
    "No order ord_8f3k",
    `No order ord_${"a1".repeat(20)}`,
    "No order 0b9e1c6a-52d3-4f0e-9c1a-77f0c2d1e3aa",
    "No order V1StGXRZdHiBmyT",
    "No order kXQmRzTTbLpWnYc",
  ],
  ['Unsupported type "text/plain"', 'Unsupported type "image/png"'],
  ["ValueError: no User('Jo Quux')", "ValueError: no User('Al Quux')"],
  ["1 row is stale", "1,024 rows is stale"],
  ["Late since 2030-01-01T00:00:00Z for [1, 2]", "Late since 2030-02-03 04:05:06.789 for [3]"],
  ["Key (email)=(a@b.example) already exists.", "Key (email)=(Jo (the elder)) already exists."],
  ["No answer from https://pay.example/a?b=c", "No answer from https://pay.example:8443/d"],
])("%j is one cause, whatever its values", (...messages) => {
  expect([...new Set(messages.map((message) => causeIn({ message }).key))]).toHaveLength(1);
});

test.each([
  ["Cannot read properties of null (reading 'total')", "Cannot read properties of null (reading 'name')"],
  ['column "address_line1" does not exist', 'column "address_line2" does not exist'],
  ["'NoneType' object has no attribute 'id'", "'dict' object has no attribute 'id'"],
  ["Cannot find package 'pg' imported from /srv/a.js", "Cannot find package 'redis' imported from /srv/a.js"],
  ["Cannot find package '@aws-sdk/client-s3'", "Cannot find package '@aws-sdk/client-ec2'"],
  ["Cannot find module '../routes/users'", "Cannot find module '../routes/orders'"],
  ["unsupported operand type(s) for +: 'int' and 'str'", "unsupported operand type(s) for +: 'int' and 'NoneType'"],
  ["KeyError: 'DATABASE_URL'", "KeyError: 'REDIS_URL'"],
  ["Request failed with status code 404", "Request failed with status code 503"],
  ["sqlite3.OperationalError: failed", "sqlite3.IntegrityError: failed"],
  ["Can't open the user's cart", "Can't close the user's cart"],
  ["No answer from https://pay.example/a", "No answer from https://mail.example/a"],
])("%j and %j are two causes", (one, other) => {
  expect(causeIn(one).key).not.toBe(causeIn(other).key);
});

test.each([
  `'a', "alice"`,
  `'a', "a long pie"...`,
  `'o', ..."2345","a":oops,"b":"0"...`,
  `'o', ..."2345","a":oops}"`,
  `'<', "<a>\n<b>it's"...`,
  `'\x27', "'a'"`,
])("what JSON.parse quotes is one value: %s", (quoted) => {
  const { message } = causeIn(`SyntaxError: Unexpected token ${quoted} is not valid JSON${NODE}`);
  expect(message).toBe("SyntaxError: Unexpected token :value is not valid JSON");
});

test("any body has a title of one short line", () => {
  const random = seeded(33);
  const pieces = TRACES.flatMap(([trace]) => Object.values(WRAPPINGS).map((wrap) => JSON.stringify(wrap(trace))));
  const piece = () => random.pick(pieces).substr(random.below(100), random.below(200)).replaceAll("\\n", "\n");
  for (let round = 0; round < 300; round++)
    expect(causeIn(random.list(6, piece).join("")).message).toMatch(/^.{0,160}$/);
});

test.each([
  ["/shop.v1.UserService/List", "/shop.v1.userservice/list"],
  [
    "/rpc/acme.speech.v1p1beta1.Speech/ListOAuth2ClientsByOrganizationName",
    "/rpc/acme.speech.v1p1beta1.speech/listoauth2clientsbyorganizationname",
  ],
  ["/shop.v1.UserService/V1StGXRZdHiBmyT", "/shop.v1.userservice/:id"],
  ["/files/scan20301231.PDF/eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.Qw", "/files/:id/:id"],
])("the endpoint of %s is %s", (path, folded) => {
  expect(foldedPath(foldPath(path), undefined, () => false)).toBe(folded);
});

test.each([
  "/Shop.V1.UserService/List",
  "/UserServiceV2/List",
  "/shop.v1.S3Service/List",
  "/acme.k8s.v1beta1.PodService/ListDNSRecordsByZoneID",
  "/trpc/v2.listOrders",
  "/trpc/organization.billing.cancelSubscription",
  "/functions/getPublicProductRecommendationsList",
  "/rpc/get_monthly_revenue_by_customer_region",
])("%s has no id", (path) => {
  expect(foldedPath(foldPath(path), undefined, () => false)).toBe(path.toLowerCase());
});

test.each(["john.smith42.json", "alice_smith_42", "index.a8bcdefg.js", "a".repeat(32), "getOrder".repeat(13)])(
  "%s is an id",
  (word) => expect(isId(word)).toBe(true),
);

test("a random token is an id, whatever its alphabet", () => {
  const random = seeded(15);
  const small = "abcdefghijklmnopqrstuvwxyz";
  const letters = small + small.toUpperCase();
  for (const alphabet of [small, letters, `${small}0123456789`, `${letters}0123456789_.`]) {
    const token = () => Array.from({ length: 32 }, () => random.pick(alphabet)).join("");
    const tokens = Array.from({ length: 1000 }, () => random.pick(["", "tok_"]) + token());
    // Letters alone spell words now and then.
    expect(tokens.filter((one) => !isId(one)).length).toBeLessThanOrEqual(alphabet === letters ? 5 : 0);
  }
});

/** The journal's record and title for each answer, which is `[path, status, body]`. */
async function journaled(routes, answers, init) {
  const origin = ({ url }, response) => {
    const [, status, body] = answers.find(([path]) => path === url);
    response.writeHead(status, { "content-type": "application/json" });
    response.end(typeof body === "string" ? body : JSON.stringify(body));
  };
  const gateway = await startGateway({ auth: "none", routes }, { origin, runtime: JOURNAL });
  const read = async (path) => (await gateway.admin("GET", path)).json;
  const ids = [];
  for (const [path] of answers) ids.push((await gateway.send(path, init)).headers["x-request-id"]);
  await eventually(async () => (await read("/requests")).requests.length).toBe(answers.length);
  const [{ requests }, { groups }] = [await read("/requests"), await read("/errors")];
  const records = ids.map((id) => requests.find(({ request_id }) => request_id === id));
  return records.map((record) => ({ ...record, title: groups.find(({ id }) => id === record.group).message }));
}

test("an error in any shape or protocol is titled by its cause", async () => {
  const stack = `TypeError: Cannot read properties of null (reading 'a')${NODE}`;
  const bug = { code: -32603, message: "Internal error", data: { stack } };
  const issues = JSON.stringify([{ path: ["zip"], message: "Required", code: "invalid_type" }]);
  const protocols = ["graphql", "jsonrpc", "trpc", "connect"].map((protocol) => ({ path: `/${protocol}/*`, protocol }));
  const records = await journaled(
    [...protocols, { path: "/own", rewriteErrors: "opt-in" }, { path: "/*" }],
    [
      ["/late", 500, python(stack)],
      ["/own", 500, { stack }],
      ["/page", 400, WRAPPINGS["a page"](stack)],
      ["/jsonrpc/a", 200, { id: 1, error: bug }],
      ["/trpc/a,b", 207, [{ result: {} }, { error: { json: bug } }]],
      [
        "/graphql/a",
        200,
        { extensions: { cost: 1 }, errors: [{ message: "Oops", extensions: { originalError: { stack } } }] },
      ],
      ["/connect/shop.v1.Cart/Get", 500, { code: "unknown", message: stack }],
      ["/trpc/c", 207, [{ error: { code: -32600, message: issues, data: { stack: `TRPCError: invalid${NODE}` } } }]],
      ["/empty", 500, { a: 1, b: 2 }],
    ],
  );
  expect(records.map(({ title }) => title)).toEqual([
    ...Array(7).fill("TypeError: Cannot read properties of null (reading 'a')"),
    "zip: Required",
    "Something went wrong on our side.",
  ]);
});

test("a record has a page's entities decoded, and neither it nor the title has what they hid", async () => {
  const page =
    "<html><pre>Error: &lt;b&gt; isn&#39;t for open&#47;sesame or a&amp;lt;b-word, Jo&#32;Quux, password&#61;hunter</pre>";
  const headers = { ...auth("open/sesame"), "x-api-key": "a&lt;b-word" };
  const [shown, member, multiline] = await journaled(
    [{ path: "/*" }],
    [
      ["/a?name=Jo+Quux", 500, page],
      ["/b", 500, { message: "Refused correct-horse", db: { password: "correct-horse" } }],
      ["/c?note=Jo%0AQuux", 500, python("ValueError: bad note Jo\nQuux")],
    ],
    { headers },
  );
  expect(shown.origin_said).toBe("Error: <b> isn't for [redacted] or [redacted], [redacted], password=[redacted]");
  expect([shown, member, multiline].map(({ title }) => title)).toEqual([
    "Error: <b> isn't for :value or :value, password=:value",
    "Refused :value",
    "ValueError: bad note :value",
  ]);
});
