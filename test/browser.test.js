import http from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { lacksChromium, launchChromium } from "./support/chromium.js";
import { startGateway } from "./support/gateway.js";
import { eventually, listen } from "./support/http.js";
import { bundle } from "./support/runtime.js";

async function newPage() {
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  return browser.newPage();
}

const browserTest = test.skipIf(lacksChromium);

browserTest(
  "a page on an allowed origin can read an error and its request id, and any other page cannot call the API",
  async () => {
    const script = await bundle('export * from "./src/client/index.ts"', { format: "iife", globalName: "client" });
    const site = () =>
      listen(
        http.createServer((_, response) =>
          response.setHeader("content-type", "text/html").end(`<script>${script}</script>`),
        ),
      );
    const [allowed, other] = [await site(), await site()];
    const origin = (_, response) => response.writeHead(409).end("Seat taken");
    const gateway = await startGateway(
      { cors: { origins: [allowed] }, routes: [{ path: "/open", auth: "none" }, { path: "/seats" }] },
      { origin },
    );
    const page = await newPage();
    const callFrom = async (url) => {
      await page.goto(url);
      return page.evaluate(async (baseUrl) => {
        const api = window.client.createClient({ baseUrl, token: "a" });
        const { name, message, requestId } = await api.fetch("/seats", { json: {} }).catch((error) => error);
        // A simple request has no preflight, so only the gateway's own refusal keeps it from the origin.
        const header = await fetch(`${baseUrl}/open`, { method: "POST" }).then(
          ({ headers }) => headers.get("x-request-id"),
          () => "blocked",
        );
        return { name, message, requestId, header };
      }, gateway.url);
    };
    expect(await callFrom(other)).toMatchObject({ name: "TypeError", header: "blocked" });
    expect(gateway.received).toEqual([]);
    const seen = await callFrom(allowed);
    const [requestId, header] = gateway.received.map(({ headers }) => headers["x-request-id"]);
    expect(seen).toEqual({ name: "ConflictError", message: "Seat taken", requestId, header });
  },
);

browserTest("a doc_url scrolls to its entry, and the page fits a phone", async () => {
  const gateway = await startGateway({});
  const page = await newPage();
  await page.setViewportSize({ width: 340, height: 700 });
  await page.goto((await gateway.send("/")).json.error.doc_url);
  const box = await page.locator("section:has(:target) h2", { hasText: "missing_authorization" }).boundingBox();
  expect([box.y >= 0 && box.y < 100, await page.evaluate(() => document.documentElement.scrollWidth)]).toEqual([
    true,
    340,
  ]);
});

browserTest(
  "a page on the gateway's own hostname can sign in and use its cookie, and another site cannot",
  async () => {
    const origin = ({ url }, response) =>
      response
        .writeHead(200, {
          "content-type": "text/html",
          ...(url === "/app/login" && { "set-cookie": "sid=s3ss10n; Path=/app/api; HttpOnly" }),
        })
        .end("<p>");
    const routes = `[{ path: "/api/*", auth: { mode: "format", from: "cookie:sid" } }, { path: "/*", auth: "none" }]`;
    const gateway = await startGateway(`{ origin: env.ORIGIN_URL + "/app", routes: ${routes} }`, { origin });
    const page = await newPage();
    await page.goto(gateway.url);
    const post = (path) => page.evaluate(async (url) => (await fetch(url, { method: "POST" })).status, path);
    expect([await post("/api/orders"), await post("/login"), await post("/api/orders")]).toEqual([401, 200, 200]);

    // Another port is the same site, so the browser does send the cookie from there.
    await page.goto(
      await listen(http.createServer((_, response) => response.setHeader("content-type", "text/html").end("<p>"))),
    );
    await page.evaluate(async (url) => {
      for (const method of ["GET", "POST"])
        await fetch(`${url}/api/forged`, { method, mode: "no-cors", credentials: "include" }).catch(() => {});
    }, gateway.url);
    await eventually(() =>
      gateway
        .logs("request_failed")
        .filter(({ path }) => path === "/api/forged")
        .map(({ code }) => code),
    ).toEqual(Array(2).fill("browser_calls_forbidden"));
    expect(gateway.received.filter(({ url }) => url.includes("/api/")).map(({ headers }) => headers.cookie)).toEqual([
      "sid=s3ss10n",
    ]);
  },
);
