import { expect, test } from "vitest";
import { keysInPath } from "../../src/secrets/key-shapes.ts";
import { redact } from "../../src/secrets/mask.ts";

const imported = (pattern) => ({ mode: "keys", prefix: ["sk_"], length: 32, pattern });
const masked = (method, path) =>
  redact(path, keysInPath(path, { table: { fallback: { auth: [method] }, routes: [] } }));

test.each([
  [/^\d{6,10}:[\w-]{20}$/, "/bot", "123456789:AAHdq-TcvCH1vG_JxfSe"],
  [/^[A-Za-z0-9]{20}$/, "/key", "Qx7Lm2pQ9zAb3xY9zQw1"],
  [/^[a-z0-9+/]{24}$/, "/k/", "k3j9x0/2mq8z7w1+v5b6n4c2"],
  [/^[A-Za-z0-9+/]{22}==$/, "/k/", "ab3/wxyz/+Q9zQw7Lm2pQx=="],
  [/^[0-9a-f]{2}(:[0-9a-f]{2}){63}$/, "/k/", "a1:b2:c3:d4:".repeat(16).slice(0, -1)],
  [/^\d{4}-\d{4}$/, "/k/", "1111-2222-3333"],
  [/^[a-z]{16}$/, "/k/", "qwhdkzpxmvbtrnsl"],
])("a key that fits %s is found after %s", (pattern, before, key) => {
  expect(masked(imported(pattern), `${before}${key}/me`)).toBe(`${before}[redacted]/me`);
});

test.each([
  [/^[A-Za-z0-9]{20}$/, "/paymentMethodConfigurations"],
  [/^[a-z0-9+/]{24}$/, "/v1/customers/123/orders/items"],
  [/^[a-z0-9+/]{24}$/, "/v1/users/8f3k2a9x/orders/items"],
])("%s leaves %s its words", (pattern, path) => {
  expect(masked(imported(pattern), path)).toBe(path);
});

test.each([{ prefix: ["api_"] }, { pattern: /^api_\w+$/ }])("words after a prefix are no key under %o", (shape) => {
  const path = "/v1/api_keys/api_usage/api_Ab3xY9zQw/api_status";
  expect(masked({ mode: "format", ...shape }, path)).toBe("/v1/api_keys/api_usage/[redacted]/api_status");
});

test("a path that would take too long to search loses its end, and not a key in it", () => {
  const path = `/files/${"a-".repeat(500)}/Qx7Lm2pQ9zAb3xY9zQw1`;
  expect(masked(imported(/^[A-Za-z0-9]{20}$/), path)).toMatch(/^\/files\/[a-]*\[redacted\]$/);
});
