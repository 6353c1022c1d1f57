import { expect, test } from "vitest";
import { startGateway } from "../../support/gateway.js";
import { auth, eventually } from "../../support/http.js";

const LATIN = "town=K\xf6ln";

test("headers cross with their bytes, the gateway's addresses, and a mark that keeps them out of the cache", async () => {
  const origin = ({ url, headers: { host } }, response) =>
    response
      .writeHead(Number(url.match(/\d{3}/)?.[0] ?? 200), {
        "set-cookie": [LATIN, "b=1"],
        "x-town": LATIN,
        refresh: "5; url=/v2/next",
        "operation-location": `http://${host}/v2/jobs/7`,
        "azure-asyncoperation": `http://${host}/v2/jobs/8?a=1`,
        "access-control-allow-origin": `http://${host}`,
        "cloudflare-cdn-cache-control": "max-age=60",
      })
      .end(Buffer.from("{}"));
  const gateway = await startGateway(
    `{ origin: env.ORIGIN_URL + "/v2", idempotency: "optional", routes: [
      { path: "/cached", auth: "none", edgeCache: true }, { path: "/kept/*", rewriteErrors: "opt-in" }, { path: "/*" }] }`,
    { origin },
  );
  const headers = { ...auth("a"), cookie: LATIN, "cf-connecting-ip": "203.0.113.9", "x-real-ip": "192.0.2.1" };
  const once = { method: "POST", headers: { ...headers, "idempotency-key": "k" } };
  for (const [path, init = { headers }] of [["/200"], ["/404"], ["/kept/404"], ["/201", once]]) {
    expect((await gateway.send(path, init)).headers, path).toMatchObject({
      "set-cookie": [LATIN, "b=1"],
      "x-town": LATIN,
      refresh: "5; url=/next",
      "operation-location": `${gateway.url}/jobs/7`,
      "azure-asyncoperation": `${gateway.url}/jobs/8?a=1`,
      "cloudflare-cdn-cache-control": "no-store",
    });
    expect(gateway.received.at(-1).headers).toMatchObject({ cookie: LATIN, "x-real-ip": "203.0.113.9" });
  }
  const cached = await gateway.send("/cached");
  expect(cached.headers).toMatchObject({
    "cloudflare-cdn-cache-control": "max-age=60",
    "access-control-allow-origin": gateway.originUrl,
  });
  expect(gateway.received.at(-1).headers["cache-control"]).toBeUndefined();
});

test("a password reaches no log line, however it was sent and repeated, and nor does a control character", async () => {
  const password = 'Tr0"ub<4>dor&3';
  const spellings = [
    JSON.stringify(password),
    JSON.stringify(password).replace("&", "\\u0026"),
    "Tr0&quot;ub&lt;4&gt;dor&amp;3",
  ];
  const gateway = await startGateway(
    { auth: "none", routes: [{ path: "/kept", rewriteErrors: "opt-in" }, { path: "/*" }] },
    { origin: (_, response) => response.writeHead(500).end(`\x9b ${spellings.join(" or ")} is too common`) },
  );
  await gateway.send("/", { json: { user: { password }, padding: "x".repeat(40_000) } });
  await gateway.send("/kept", { body: `${new URLSearchParams({ "user[password]": password })}` });
  await eventually(() => gateway.logs("request_failed").map(({ origin_said }) => origin_said)).toEqual(
    Array(2).fill('\x9b "[redacted]" or "[redacted]" or [redacted] is too common'),
  );
  expect(gateway.lines.join()).not.toContain("\x9b");
});
