import { expect, test } from "vitest";
import { Catalog, DIALECTS } from "../../src/errors/catalog.ts";
import { CODES } from "../../src/errors/codes.ts";
import { refusal } from "../../src/errors/error.ts";
import { negotiate } from "../../src/errors/render.ts";
import { seeded } from "../support/random.js";
import { rewrite, write } from "../support/rewrite.js";

const DOCS = "https://api.example.com/_gateway/errors";
const request_id = "req_1";
const message = "The request body does not match the schema.";
const fields = [{ path: "tags.0", message: "Too short", code: "too_small", in: "body" }];

test.each([
  [
    "canonical",
    422,
    {
      error: {
        type: "validation_error",
        code: "body_validation_error",
        message,
        param: "tags.0",
        details: { errors: fields },
        doc_url: `${DOCS}#body_validation_error`,
        request_id,
      },
    },
  ],
  [
    "zod",
    422,
    {
      error: {
        code: "validation_error",
        message,
        details: { formErrors: [], fieldErrors: { "tags.0": ["Too short"] } },
        request_id,
      },
    },
  ],
  [
    "flat",
    400,
    {
      error: "Validation failed",
      message,
      details: { "tags.0": "Too short" },
      code: "body_validation_error",
      request_id,
    },
  ],
  ["drf", 422, { error: { code: "validation_error", message, details: { "tags.0": ["Too short"] }, request_id } }],
  [
    "pydantic",
    422,
    {
      error: {
        code: "body_validation_error",
        message,
        details: { errors: [{ loc: ["body", "tags", 0], msg: "Too short", type: "too_small" }] },
      },
      request_id,
    },
  ],
  [
    "typed",
    400,
    {
      error: {
        type: "validation_error",
        code: "invalid_request",
        message: "tags.0: Too short",
        doc_url: `${DOCS}#invalid_request`,
        request_id,
        param: "tags.0",
      },
    },
  ],
  [
    "problem",
    422,
    {
      type: `${DOCS}#body_validation_error`,
      title: "Unprocessable Entity",
      status: 422,
      detail: message,
      code: "body_validation_error",
      request_id,
      errors: [{ pointer: "#/tags/0", detail: "Too short" }],
    },
  ],
])("%s has its published shape", (dialect, status, body) => {
  expect(write(refusal("body_validation_error", { fields }), new Catalog({ dialect }))).toEqual({ status, body });
});

test.each(DIALECTS)(
  "what %s writes is read back with the same fields, and comes out of itself unchanged",
  (dialect) => {
    const random = seeded(4);
    const names = [
      "name",
      "zip",
      "message",
      "code",
      "error",
      "detail",
      "details",
      "errors",
      "type",
      "path",
      "items",
      "0",
      "12",
      "é",
      "a b",
      "a/b",
      "a~b",
    ];
    const texts = ["Required", "Must have five digits", "Trop court", "no"];
    for (let run = 0; run < 400; run++) {
      const path = () => [random.pick(names), ...random.list(2, () => random.pick(names))].join(".");
      const paths = [...new Set([path(), ...random.list(4, path), ...(random.chance(0.2) ? [""] : [])])];
      const sent = paths.map((name) => ({ path: name, message: random.pick(texts) }));
      const { status, body } = write(
        refusal(random.pick(["validation_error", "body_validation_error"]), { fields: sent }),
        new Catalog({ dialect }),
      );
      const read = rewrite(status, body).error.details?.errors?.map((field) => `${field.path}: ${field.message}`);
      const carried = dialect === "typed" ? sent.slice(0, 1) : sent;
      expect(read?.sort(), JSON.stringify(body)).toEqual(
        carried.map((field) => `${field.path}: ${field.message}`).sort(),
      );
      expect(rewrite(status, body, { errors: { dialect } })).toMatchObject({ status, body });
    }
  },
);

test.each(DIALECTS)("every code keeps its name and status on its way through %s", (dialect) => {
  for (const code of Object.keys(CODES)) {
    const sent = write(refusal(code), new Catalog({ dialect }));
    const { status, body } = rewrite(sent.status, sent.body, { errors: { dialect } });
    expect([status, body.code ?? body.error.code], code).toEqual([sent.status, sent.body.code ?? sent.body.error.code]);
    if (status < 500) expect(body).toEqual(sent.body);
  }
});

test("an origin's own envelope keeps even the members that we would write differently", () => {
  const problem = {
    type: "https://shop.example/out-of-stock",
    title: "Out of stock",
    status: 409,
    detail: "None left",
    code: "out_of_stock",
    instance: "/orders/7",
  };
  expect(rewrite(409, problem, { errors: { dialect: "problem" } }).body).toEqual({ ...problem, request_id });
  const flat = { error: "PlanLocked", message: "Locked", code: "plan_locked" };
  expect(rewrite(409, flat, { errors: { dialect: "flat" } }).body).toEqual({ ...flat, request_id });
});

const envelope = (code) => ({ error: { code, message: "Words" } });

test.each([
  [401, envelope("authentication_failed"), 401, "unauthorized"],
  [409, envelope("key_reused_with_different_body"), 409, "idempotency_key_mismatch"],
  [403, envelope("api_subscription_required"), 403, "subscription_required"],
  [400, envelope("not_found"), 400, "not_found"],
  [403, { error: "AccountSuspended", message: "Words" }, 403, "account_suspended"],
  [401, { error: "invalid_token" }, 401, "invalid_token"],
  [400, "Unexpected end of JSON input", 400, "invalid_json"],
  [418, "", 418, "http_418"],
  [999, "", 502, "bad_gateway"],
  [522, "", 504, "external_timeout"],
  [530, "error code: 1016", 502, "bad_gateway"],
])("a %i with %j becomes %i %s", (sent, body, status, code) => {
  expect(rewrite(sent, body)).toMatchObject({ status, error: { code } });
});

test("rules, the operator's catalog and the upgrade URL apply", () => {
  const errors = {
    docsUrl: "https://docs.example/e",
    upgradeUrl: "/pricing",
    catalog: {
      order_not_found: { status: 404, message: "No such order." },
      tenant_not_authorized: { as: "brand_not_authorized" },
      request_too_large: { message: "Less." },
    },
    rules: [
      { status: 500, message: /^no rows/, to: "order_not_found" },
      { code: "E_PAY", to: "insufficient_credits" },
    ],
  };
  expect(rewrite(500, "no rows in orders", { errors })).toMatchObject({
    status: 404,
    error: { message: "No such order.", doc_url: "https://docs.example/e#order_not_found" },
  });
  expect(rewrite(503, "no rows", { errors }).status).toBe(503);
  expect(rewrite(400, { code: "E_PAY", message: "Top up" }, { errors })).toMatchObject({
    status: 402,
    error: { type: "billing_error", message: "Top up", details: { upgrade_url: "/pricing" } },
  });
  expect(write(refusal("tenant_not_authorized"), new Catalog(errors)).body.error.code).toBe("brand_not_authorized");
  expect(write(refusal("request_too_large", { message: "Ours" }), new Catalog(errors)).body.error.message).toBe(
    "Less.",
  );
});

test("a tenant refusal that a dialect sends as 404 reads like any other 404", () => {
  const catalog = new Catalog({ dialect: "drf" });
  expect(write(refusal("tenant_not_authorized"), catalog)).toEqual(write(refusal("not_found"), catalog));
});

test.each([
  ["application/problem+json", "problem"],
  ["*/*, Application/Problem+JSON", "problem"],
  ["application/json;q=0.5, application/problem+json", "problem"],
  ["application/json, application/problem+json", "zod"],
  ["application/problem+json;q=0.5, */*", "zod"],
  ["application/problem+json;q=0", "zod"],
  [undefined, "zod"],
])("Accept: %s gets %s", (accept, dialect) => {
  expect(negotiate(accept, "zod")).toBe(dialect);
});
