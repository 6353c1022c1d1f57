import http from "node:http";
import { expect, test } from "vitest";
import { connectTo } from "../../src/admin-client/client.ts";
import { UnreadableAnswer } from "../../src/admin-client/errors.ts";
import { answerJson, listen } from "../support/http.js";

/** A key as the first release answered it. */
const KEY = {
  id: "key_1",
  account: "acme",
  name: null,
  scopes: [],
  tenants: [],
  disabled: false,
  expires_at: null,
  created_at: "2026-01-01T00:00:00.000Z",
};

async function clientOf(answer) {
  const server = http.createServer((_, response) => answerJson(response, 200, answer, { "x-correlation-id": "a" }));
  return connectTo(await listen(server), "token");
}

test.each([
  ["an earlier release's key", KEY, (admin) => admin.getKey("key_1")],
  [
    "an earlier release's account",
    { id: "acme", plan: null, status: "active", credits: 0, quota_used: 0 },
    (admin) => admin.getAccount("acme"),
  ],
  ["an earlier release's balance", { credits: 5 }, (admin) => admin.changeCredits("a", { amount: 5, reference: "r" })],
  [
    "a list with new members at each depth",
    { total: 1, keys: [{ owner: "a", ...KEY, rate_limit: { burst: 2, limit: 1, window: "1m" } }], next_cursor: null },
    (admin) => admin.listKeys({}),
  ],
  ["a new role", { name: "a", role: "billing", plans: [], journal: true }, (admin) => admin.me()],
  ["a new status", { id: "a", plan: null, status: "trial" }, (admin) => admin.setAccount("a", { status: "trial" })],
  [
    "a new outcome of a restore",
    { results: [{ kind: "webhook", id: "a", outcome: "merged" }] },
    (admin) => admin.restore({ records: [], dry_run: true }, {}),
  ],
])("%s is returned as it came", async (_, answer, call) => {
  expect(JSON.stringify(await call(await clientOf(answer)))).toBe(JSON.stringify(answer));
});

test("a dialect that the client does not know leaves the shape of errors open", async () => {
  const admin = await clientOf({ dialect: "later", catalog: [], ruled: [], operations: [] });
  expect((await admin.getContract()).dialect).toBe("custom");
});

test("an answer that lacks a member of every release is refused", async () => {
  const admin = await clientOf({ ...KEY, account: undefined });
  await expect(admin.getKey("key_1")).rejects.toBeInstanceOf(UnreadableAnswer);
});
