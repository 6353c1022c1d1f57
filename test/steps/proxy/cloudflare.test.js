import { expect, test } from "vitest";
import { startGateway } from "../../support/gateway.js";
import { answerJson, envelopeOf, eventually } from "../../support/http.js";

const echo = ({ url, body }, response) => response.writeHead(Number(url.slice(1))).end(body);

test.each([true, false])(
  "under rewriteErrors: %s, Cloudflare's own errors are the gateway's 502",
  async (rewriteErrors) => {
    const gateway = await startGateway({ auth: "none", rewriteErrors }, { origin: echo });
    const pages = [
      [404, "error code: 1042", /1042.*service binding/],
      [
        403,
        '<html><div id="cf-error-details"><h1><span>Error</span> <span>1003</span></h1></div></html>',
        /1003.*hostname/,
      ],
      [403, '{"title":"Error 1020: Access denied","cloudflare_error":true}', /1020.*firewall/],
      [521, "<html>Web server is down</html>", /521/],
      [530, "error code: 1016\n", /1016.*DNS/],
    ];
    for (const [status, body] of pages) envelopeOf(await gateway.send(`/${status}`, { body }), 502, "bad_gateway");
    await eventually(() => gateway.logs("request_failed").map(({ reason }) => reason)).toEqual(
      pages.map(([, , reason]) => expect.stringMatching(reason)),
    );
    for (const body of ["error code: 1042 is not one of ours", '{"error_code":1003}'])
      expect((await gateway.send("/404", { body })).status).toBe(404);
  },
);

test("an error that is left alone arrives whole, however slow", async () => {
  const origin = (_, response) =>
    response.writeHead(400).write("slow", () => setTimeout(() => response.end(" error"), 2300));
  const gateway = await startGateway({ auth: "none", rewriteErrors: false }, { origin });
  expect((await gateway.send("/")).text).toBe("slow error");
});

test("the cookie that an Access service token earns reaches no caller", async () => {
  const origin = ({ url }, response) =>
    answerJson(response, Number(url.slice(-3)), {}, { "set-cookie": ["CF_Authorization=a.b.c; Path=/", "sid=1"] });
  const gateway = await startGateway(
    `{ origin: { url: env.ORIGIN_URL, headers: { "CF-Access-Client-Id": "id" } }, idempotency: "optional",
       routes: [{ path: "/raw/*", rewriteErrors: false }, { path: "/*" }] }`,
    { origin },
  );
  for (const path of ["/200", "/200", "/404", "/raw/404"]) {
    const { headers } = await gateway.send(path, {
      json: {},
      headers: { authorization: "Bearer a", "idempotency-key": path },
    });
    expect(headers["set-cookie"]).toEqual(["sid=1"]);
  }
});

test("an origin's 529 is its own, and keeps its status", async () => {
  const gateway = await startGateway({ auth: "none" }, { origin: echo });
  const { status, json } = await gateway.send("/529", {
    json: { error: { type: "overloaded_error", message: "Overloaded" } },
  });
  expect(status).toBe(529);
  expect(json.error.message).not.toMatch(/reached/);
});
