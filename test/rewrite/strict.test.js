import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { DIALECTS } from "../../src/errors/catalog.ts";
import { seeded } from "../support/random.js";
import { rewrite } from "../support/rewrite.js";

const strict = (status, body, { keep, ...options } = {}) =>
  rewrite(status, body, { errors: { strict: true, keep }, ...options });
const told = (message, request) => strict(409, { message }, { request }).error.message;
const headersOf = (headers, options) => strict(409, "", { headers, ...options }).headers;

test.each([
  "That name is taken. Try another (or add a word)!",
  "The quantity must be >= 1, and at most 9999 or 2.5 MB.",
  "Send well-formed JSON as application/vnd.api+json, or as text/csv, in Content-Type.",
  "You can't upload over 10kb with GET/POST; see the field(s) below.",
  "L'adresse est déjà utilisée.",
  "Неверный адрес",
  "邮箱格式不正确，请重试。",
])("the prose %j stays as it is", (message) => {
  expect(told(message)).toBe(message);
});

test.each([
  "tenant_shard",
  "tenantShard",
  "OrderRepo",
  "orders-db",
  "db.corp.example",
  "ops@corp.example",
  "/ledger",
  ".env",
  "conf/app",
  "203.0.113.9",
  "fe80::1",
  "port 5432",
  "10000",
  "4111 1111 1111 1111",
  "v2.4.1",
  "a3f9c2",
  "abcdefghijklmnopqrstuvwxyz",
])("%j becomes a gap, unless the request holds it", (token) => {
  const message = `We could not use ${token}, sorry.`;
  expect(told(message)).toBe("We could not use …, sorry.");
  expect(told(message, `/find?q=${encodeURIComponent(token)}`)).toBe(message);
});

test("a request that holds a part of a token, or holds it inside a longer one, does not uncover it", () => {
  for (const request of ["tenant", "shard7 tenant", "subtenant_shard7", "tenant_shard77"])
    expect(told("We lost tenant_shard7 today", request)).toBe("We lost … today");
});

test("only 200 tokens of an error are looked up in the request", () => {
  const errors = Array.from({ length: 100 }, (_, index) => ({ field: `f${index}`, message: "Is not a_1, b_2 or c_3" }));
  const body = { message: "No", errors };
  const messages = strict(422, body, { request: "a_1 b_2 c_3" }).error.details.errors.map(({ message }) => message);
  expect(messages.slice(65, 68)).toEqual(["Is not a_1, b_2 or c_3", "Is not a_1, b_2 or …", "Invalid value"]);
});

test("a word in quotes is a name, except among a field's choices", () => {
  expect(told('The queue "billing" is full')).toBe('The queue "…" is full');
  const errors = [{ field: "size", message: "Must be 'small' or 'large'" }];
  expect(strict(422, { errors }).error.details.errors[0].message).toBe(errors[0].message);
});

test("a token between words that have no spaces becomes a gap", () => {
  expect(told("找不到tenant_shard，请重试")).toBe("找不到…，请重试");
});

test("a message with fewer than two words for each gap becomes the catalog's", () => {
  expect(told("Unknown shard a_1 b_2")).toBe("Unknown shard …");
  expect(told("Unknown a_1")).toBe("The request conflicts with the current state.");
});

test("a message may spell a field's path in any way, and a field outlives its message", () => {
  const errors = [
    { field: "line_items.0.unit_price", message: "body/line_items/0/unit_price is not line_items[0] of cart_v2" },
    { field: "line1", message: "chk_line1", code: "too_short" },
  ];
  expect(strict(422, { errors }).error.details.errors).toEqual([
    { path: errors[0].field, message: "body/line_items/0/unit_price is not line_items[0] of …" },
    { path: "line1", message: "Invalid value", code: "too_short" },
  ]);
});

test("an id or an address in a field's path stays only if the request holds it", () => {
  const body = { errors: { "items.9f8e7d6c.size": ["Is required"], "203.0.113.9": ["Is not allowed"] } };
  const paths = (request) => strict(422, body, { request }).error.details.errors.map(({ path }) => path);
  expect(paths("")).toEqual(["items.….size", "…"]);
  expect(paths('{"items":{"9f8e7d6c":{}},"203.0.113.9":1}')).toEqual(Object.keys(body.errors));
});

test.each([409, 500])("the API's own code in a %i stays, unless it holds an id", (status) => {
  const codeOf = (code) => strict(status, { error: { code, message: "No" } }).error.code;
  expect(codeOf("needs_3ds")).toBe("needs_3ds");
  expect(codeOf("lock_9f8e7d6c")).toBe(status === 409 ? "conflict" : "internal_error");
});

test("details has only what errors.keep names, and that without internals", () => {
  const body = { code: "NoFunds", message: "No", upgrade_url: "https://a.example/pay", plan: { id: "p_1", sql: "a" } };
  expect(strict(402, body).error.details).toBeUndefined();
  expect(strict(402, body, { keep: ["originCode", "upgrade_url", "plan"] }).error.details).toEqual({
    origin_code: "NoFunds",
    upgrade_url: "https://a.example/pay",
    plan: { id: "p_1" },
  });
});

test("standard headers with plain values stay, and count as nothing removed", () => {
  const headers = [
    ["access-control-allow-origin", "https://app.example"],
    ["allow", "GET, HEAD, OPTIONS"],
    ["content-range", "bytes */1048576"],
    ["ratelimit-policy", '"day";q=100000;w=86400'],
    ["referrer-policy", "strict-origin-when-cross-origin"],
    ["retry-after", "Wed, 21 Oct 2026 07:28:00 GMT"],
    ["set-cookie", "session=; Max-Age=0; Path=/; HttpOnly; SameSite=Lax"],
    ["strict-transport-security", "max-age=31536000; includeSubDomains"],
    ["vary", "Origin, Accept-Encoding"],
    ["www-authenticate", 'Bearer realm="api", error="invalid_token", error_description="It has expired"'],
    ["x-ratelimit-reset", "1797845800"],
    ["x-should-retry", "false"],
  ];
  const result = strict(429, "", { headers: [...headers, ["x-request-id", "7f3a"]], request: "https://app.example" });
  expect([result.headers, result.removed()]).toEqual([headers, []]);
});

test("other headers and values go, unless errors.keep names them", () => {
  const headers = [
    ["access-control-allow-origin", "https://staff.corp.example"],
    ["access-control-expose-headers", "X-Shard-Name, Retry-After"],
    ["location", "/orders/9f8e7d6c"],
    ["retry-after", "203.0.113.9"],
    ["set-cookie", "route=node7"],
    ["www-authenticate", 'Basic realm="ldap-prod", charset="UTF-8"'],
    ["x-shard-name", "blue"],
  ];
  expect(headersOf(headers)).toEqual([
    ["access-control-expose-headers", "Retry-After"],
    ["www-authenticate", 'Basic realm="", charset="UTF-8"'],
  ]);
  expect(headersOf(headers, { keep: headers.map(([name]) => name.toUpperCase()) })).toEqual(headers);
});

const CAPTURED = readFileSync(new URL("../fixtures/captured.jsonl", import.meta.url), "utf8")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line));

test("every captured error has the same code and fields as without strict errors", () => {
  const factsOf = ({ error }) => [error.code, error.details?.errors?.map(({ path }) => path)];
  for (const { source, status, body } of CAPTURED)
    expect(factsOf(strict(status, body)), source).toEqual(factsOf(rewrite(status, body)));
});

const HEADERS =
  "allow content-range link location ratelimit retry-after set-cookie vary www-authenticate x-own access-control-allow-origin access-control-expose-headers";

/** A secret around `mark`. One that looks like a name is planted only in words and values, since a field may have any name. */
function secretWith(mark, random, mayBeName) {
  const number = () => 10 + random.below(90);
  const id = `${mark}${number()}f${number()}`;
  const names = [`tenant_${mark}`, `get${mark[0].toUpperCase()}${mark.slice(1)}`, `${mark}-db`, `${mark}.corp.example`];
  const others = [id, `cus_${id}`, `/ledger/${id}`, `C:\\${id}`, `https://${id}.example/a`, `ops@${id}.example`];
  return random.pick(mayBeName ? [...names, `/${mark}`, `${mark}:8080`, ...others] : others);
}

function inSentence(secret, random) {
  const [opening, closing] = random.pick([" ", "''", '""', "()", "[]", "<>", "=,", " ."]);
  return `${random.pick(["", "We could not find ", "找不到"])}${opening}${secret}${closing ?? ""} in this shop`;
}

/** The value with a secret in some of its texts and names, and in new members. */
function planted(value, mark, random) {
  const id = () => secretWith(mark, random, false);
  if (typeof value === "string" && value.includes(" "))
    return random.chance(0.5) ? `${value}. Also ${inSentence(secretWith(mark, random, true), random)}` : value;
  if (typeof value === "string") return random.chance(0.2) ? id() : value;
  if (Array.isArray(value)) return value.map((item) => planted(item, mark, random));
  if (typeof value !== "object" || value === null) return value;
  const members = Object.entries(value).map(([name, member]) => [
    random.chance(0.05) ? id() : name,
    planted(member, mark, random),
  ]);
  const added = random.list(1, () => [random.pick(["code", "detail", "hint", "upgrade_url", id()]), id()]);
  return Object.fromEntries([...members, ...added]);
}

test("nothing that is planted in a body or its headers leaves, in any dialect", () => {
  const bodies = CAPTURED.filter(({ body }) => /^[[{]/.test(body)).map(({ body }) => JSON.parse(body));
  let leftByDefault = 0;
  for (let seed = 0; seed < 600; seed++) {
    const random = seeded(seed);
    const mark = `zq${Array.from({ length: 4 }, () => random.pick("abcdefghijklmnop")).join("")}`;
    const dialect = random.pick(DIALECTS);
    const envelope = rewrite(409, { message: "It is gone", left: "two of them" }, { dialect }).body;
    const body = planted(random.pick([random.pick(bodies), random.pick(bodies), envelope, "Not so"]), mark, random);
    const headers = random.list(3, () => {
      const form = random.pick(["$", "a=$; Path=/", 'Bearer realm="$"', '<$>; rel="help"', "GET, $"]);
      return [random.pick(HEADERS.split(" ")), form.replace("$", secretWith(mark, random, true))];
    });
    const status = random.pick([400, 401, 402, 409, 422, 500]);
    const shown = (errors) => {
      const result = rewrite(status, body, { errors: { ...errors, dialect }, headers, request: "GET\n/ledger" });
      return JSON.stringify([result.body, result.headers]).toLowerCase();
    };
    expect(shown({ strict: true }), `seed ${seed}`).not.toContain(mark);
    if (shown({}).includes(mark)) leftByDefault++;
  }
  // Otherwise the default rules would be passing this test.
  expect(leftByDefault).toBeGreaterThan(300);
});
