import { expect, test } from "vitest";
import { KEYS, startGateway } from "../support/gateway.js";
import { answerJson } from "../support/http.js";

test("a refusal with a wait of over a minute tells SDKs not to retry", async () => {
  const once = (window) => ({ path: `/${window}`, rateLimit: { limit: 1, window } });
  const gateway = await startGateway({ auth: "none", routes: [once("30s"), once("1h")] });
  const advice = [];
  for (const path of ["/30s", "/30s", "/1h", "/1h"]) {
    const { status, headers } = await gateway.send(path);
    advice.push([status, headers["x-should-retry"]]);
  }
  expect(advice).toEqual([
    [200, undefined],
    [429, undefined],
    [200, undefined],
    [429, "false"],
  ]);
});

test("an envelope has a request-id, unless the origin sent its own", async () => {
  const origin = ({ url }, response) => answerJson(response, 400, {}, url === "/own" && { "request-id": "theirs" });
  const gateway = await startGateway({ auth: "none" }, { origin });
  const { headers, json } = await gateway.send("/");
  expect(headers["request-id"]).toBe(json.error.request_id);
  expect((await gateway.send("/own")).headers["request-id"]).toBe("theirs");
});

test("a 403 for a scope keeps the configured challenge's parameters", async () => {
  const metadata = 'resource_metadata="https://api.test/meta?a=1,b"';
  const challenge = `Basic realm="old", Bearer ${metadata}, scope="read", error="invalid_token"`;
  const gateway = await startGateway({ auth: { ...KEYS, challenge }, scopes: ["write"] });
  const { status, headers } = await gateway.send("/", await gateway.issue());
  expect(status).toBe(403);
  expect(headers["www-authenticate"]).toBe(`Bearer error="insufficient_scope", scope="write", ${metadata}`);
});
