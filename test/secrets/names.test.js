import { expect, test } from "vitest";
import { mask } from "../../src/secrets/mask.ts";
import { likelyCredential } from "../../src/secrets/sources.ts";
import { rewrite } from "../support/rewrite.js";

const RARER = ["passphrase", "pass", "db_pass", "card_number", "cardNumber", "password_confirmation"];

test.each([...RARER, "password", "pwd", "clientSecret", "private_key", "credentials"])(
  "a log masks the value after %s",
  (name) => {
    expect(mask(`${name}=hunter2 was refused`, [])).toBe(`${name}=[redacted] was refused`);
    expect(mask(`{"${name}": "hunter two"}`, [])).not.toMatch(/hunter|two/);
  },
);

test.each(["bypass=true", "passes: 3", "order_confirmation=sent", "the passphrase is too short"])(
  "a log keeps %j",
  (text) => expect(mask(text, [])).toBe(text),
);

test.each([
  '{"pass":{"password": "hunter two"}}',
  '{"credentials":{"password": "hunter"}}',
  '{"credentials":[{"password":"hunter two"}]}',
  '{"credentials": {"user": "a}", "pin": "hunter"}}',
  "secret: password: hunter",
  "token=secret: db_pass=hunter",
  "credentials=Login(password='hunter two')",
  '{"password":"my_key:hunter two"}',
  "passphrase: -----BEGIN KEY-----\nhunter",
  "key: -----BEGIN RSA PRIVATE KEY-----\nhunter",
])("one name does not hide the secret after it in %j", (text) => expect(mask(text, [])).not.toMatch(/hunter|two/));

test.each(RARER)("a message that gives %s a value still reaches the caller", (name) => {
  const message = `Could not use ${name}=abc123`;
  expect(rewrite(409, { message }).error.message).toBe(message);
});

test.each(RARER)("a parameter named %s is not taken for the request's credential", (name) => {
  const request = { headers: new Map(), search: `?${name}=a&api_key=b` };
  expect(likelyCredential(request)).toEqual({ source: "query:api_key", value: "b" });
});

test.each([
  ["Invalid token: signature has expired", "Invalid token: signature has expired"],
  ["Invalid token: hunter has expired", "Invalid token: [redacted] has expired"],
  ["token: not-hunter, password=invalid", "token: [redacted], password=[redacted]"],
])("only a reason stays after a secret's name: %s", (text, masked) => {
  expect(mask(text, [])).toBe(masked);
});
