import { spawn } from "node:child_process";
import { once } from "node:events";
import http from "node:http";
import { getRequestListener } from "@hono/node-server";
import axe from "axe-core";
import { expect, onTestFinished, test } from "vitest";
import { connectTo } from "../../src/admin-client/client.ts";
import { createConsole } from "../../src/console/app.ts";
import { lacksChromium, launchChromium } from "../support/chromium.js";
import { ADMIN_TOKEN, JOURNAL, KEYS, startGateway } from "../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually, listen, request } from "../support/http.js";
import { ROOT } from "../support/runtime.js";
import { scripted, sse } from "../support/streams.js";

const READER = "reader-0123456789abcdef0123456789abcdef";
const MARKUP = "<img src=x onerror=alert(1)>";
const SECTIONS = ["", "errors", "accounts", "going-live", "changes"];
const CONFIG = {
  auth: KEYS,
  admins: { desk: { token: READER, role: "read" } },
  plans: { team: { monthlyQuota: 100 } },
  routes: [{ path: "/old/*", auth: { mode: "format" }, observe: true }, { path: "/*" }],
};

function origin({ url }, response) {
  if (url === "/crash")
    return response.writeHead(500).end("DeadlockError: rows are locked\n    at run (/srv/app.js:1:2)");
  return answerJson(response, url === "/odd" ? 400 : 200, { message: `No ${MARKUP}` });
}

async function startCommand(url) {
  const child = spawn(process.execPath, [`${ROOT}/src/cli/main.ts`, "console", "--url", url], {
    env: { ADMIN_TOKEN },
  });
  onTestFinished(() => child.kill());
  return String(await once(child.stdout, "data")).match(/http:\/\/127\S+/)[0];
}

/** The same console in this process, which starts much sooner. */
async function startConsole(url, token = ADMIN_TOKEN) {
  const server = http.createServer();
  const address = await listen(server);
  const secret = crypto.randomUUID();
  const admin = connectTo(url, token);
  const app = createConsole({ admin, host: new URL(url).host, secret, port: server.address().port });
  server.on("request", getRequestListener(app.fetch, { overrideGlobalObjects: false }));
  return `${address}/${secret}/`;
}

function get(address, path = "", options = {}) {
  const url = new URL(path, address);
  return request(url.origin, url.pathname + url.search, options);
}

async function seriousFaults(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"] }));
  const overflow = await page.evaluate(() => document.documentElement.scrollWidth - window.innerWidth);
  const serious = violations.filter(({ impact }) => /serious|critical/.test(impact));
  return [
    ...serious.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
    ...(overflow > 0 ? [`${overflow} px too wide`] : []),
  ];
}

test.skipIf(lacksChromium)(
  "an operator goes from a request id to who it hit, and manages an account",
  { timeout: 180_000 },
  async () => {
    const gateway = await startGateway(CONFIG, { origin, runtime: JOURNAL });
    const [address, browser] = await Promise.all([startConsole(gateway.url), launchChromium()]);
    onTestFinished(() => browser.close());
    const page = await browser.newPage({
      viewport: { width: 1280, height: 800 },
      permissions: ["clipboard-read", "clipboard-write"],
    });
    const surprises = [];
    page.on("request", (sent) => sent.url().startsWith(address) || surprises.push(sent.url()));
    for (const event of ["pageerror", "dialog", "console"])
      page.on(event, (what) => surprises.push(`${event} ${what.text?.() ?? what}`));
    const main = () => page.locator("main").innerText();
    const press = async (role, name) =>
      Promise.all([page.waitForEvent("load"), page.getByRole(role, { name, exact: true }).first().press("Enter")]);
    const search = async (text) => {
      await page.locator("input[type=search]").fill(text);
      await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
    };
    for (const section of SECTIONS) {
      await page.goto(address + section);
      expect(await main()).toMatch(/(shows?|appears) here/);
    }

    const [acme, other] = [await gateway.issue(), await gateway.issue({ account: MARKUP })];
    const { request_id } = envelopeOf(await gateway.send("/crash", acme), 500, "internal_error");
    for (const path of ["/crash", "/odd", "/old/prices"])
      await gateway.send(path, path.startsWith("/old") ? {} : other);
    await search(`"${request_id}".`);
    expect(await main()).toMatch(
      /origin said.*DeadlockError.*caller got.*went wrong.*Try again.*acme.*Who else.*2 requests of 2 accounts.*<img src=x/s,
    );
    const visited = [page.url()];
    await press("link", "All of this error");
    visited.push(page.url());

    await search(acme.id);
    await page.getByLabel("Plan", { exact: false }).and(page.locator("select")).selectOption("team");
    await press("button", "Save");
    await page.getByLabel("Amount").fill("5");
    await press("button", "Remove credits");
    expect([await page.getByRole("alert").innerText(), await page.getByLabel("Amount").inputValue()]).toEqual([
      expect.stringMatching(/only 0 credits/),
      "5",
    ]);
    await press("button", "Add credits");
    expect((await gateway.admin("GET", "/accounts/acme")).json).toMatchObject({ plan: "team", credits: 5 });
    await press("button", "Disable");
    envelopeOf(await gateway.send("/", acme), 403, "key_disabled");
    await press("button", "Enable");
    await press("link", "Revoke");
    visited.push(page.url());
    expect((await gateway.send("/", acme)).status).toBe(200);
    await press("button", "Revoke key");
    envelopeOf(await gateway.send("/", acme), 401, "invalid_api_key");
    await press("button", "Create key");
    await press("link", "Rotate");
    await press("button", "Rotate key");
    await page.getByRole("button", { name: "Copy key" }).click();
    const key = await page.evaluate(() => navigator.clipboard.readText());
    expect((await gateway.send("/", { headers: auth(key) })).status).toBe(200);
    await page.reload();
    expect(await page.content()).not.toContain(key);
    visited.push(page.url(), ...SECTIONS.map((section) => address + section));

    for (const [width, colorScheme] of [
      [1280, "light"],
      [375, "dark"],
    ]) {
      await page.setViewportSize({ width, height: 800 });
      await page.emulateMedia({ colorScheme });
      for (const url of visited) {
        await page.goto(url);
        expect(await seriousFaults(page), `${url} at ${width}`).toEqual([]);
        expect([await page.locator("input[type=search]").count(), await page.locator("img").count()]).toEqual([1, 0]);
      }
    }
    await page.goto(address);
    expect(await page.locator("canvas").count()).toBe(3);
    await press("link", "Going live");
    expect(await main()).toContain('{ path: "/old/prices", methods: ["GET"], auth: "none" }');
    expect(surprises).toEqual([]);
  },
);

test("other sites and users get nothing, a form acts once, and a reader has no buttons", async () => {
  const gateway = await startGateway(CONFIG, { origin });
  const [address, reader] = await Promise.all([startCommand(gateway.url), startConsole(gateway.url, READER)]);
  const post = (to, headers) =>
    get(to, "do/create-key", {
      body: "form=one&account=acme",
      headers: { "content-type": "application/x-www-form-urlencoded", ...headers },
    });
  const refused = [
    await get(address, "/"),
    await get(address, "/accounts"),
    await get(address, new URL(reader).pathname),
    await get(address, "", { headers: { host: `rebound.test:${new URL(address).port}` } }),
    await get(address, "", { headers: { origin: "https://evil.test" } }),
    ...(await Promise.all(
      [{}, { origin: "null" }, { origin: new URL(reader).origin }].map((headers) => post(address, headers)),
    )),
  ];
  expect(refused.map(({ status }) => status)).toEqual(Array(8).fill(403));
  const own = (to) => ({ origin: new URL(to).origin });
  const [first] = await Promise.all([
    post(address, own(address)),
    post(address, own(address)),
    post(reader, own(reader)),
  ]);
  expect((await gateway.admin("GET", "/keys")).json.keys).toHaveLength(1);

  const { text, headers } = await get(address, first.headers.location);
  expect(headers).toMatchObject({
    "cache-control": "no-store",
    "content-security-policy": expect.stringMatching(/^default-src 'none'(?!.*unsafe)/),
  });
  expect(text).toMatch(/sk_\w{32}.*Create key.*has no journal/s);
  expect(text).not.toContain(ADMIN_TOKEN);
  for (const path of ["accounts", "account?id=acme"])
    expect((await get(reader, path)).text).toMatch(/^(?!.*(<button|class="button")).*acme/s);
  expect((await get(address)).text).toMatch(/has no journal/);
  expect((await get(address, "account?id=globx")).status).toBe(404);
});

test("a long list is paged to its end, with each row once and its filter kept", async () => {
  const gateway = await startGateway(CONFIG, { origin, runtime: JOURNAL });
  const keys = [];
  for (let index = 0; index < 52; index++)
    keys.push(await gateway.issue({ account: index < 26 ? "acme" : `other-${index}` }));
  // The journal keeps only so many records of one account.
  for (const key of keys.slice(26)) for (const path of ["/odd", "/crash"]) await gateway.send(path, key);
  await eventually(async () => (await gateway.admin("GET", "/requests?limit=100")).json.requests.length).toBe(52);
  const address = await startConsole(gateway.url);
  const linkIn = (text, label) => text.match(new RegExp(`href="([^"]+)">${label}<`))?.[1].replaceAll("&amp;", "&");
  for (const [path, row, sizes] of [
    ["accounts", /(?<=account\?id=)[\w-]+/g, [25, 2]],
    ["account?id=acme", /(?<=<code>)key_\w+/g, [25, 1]],
    ["requests", /(?<=\/requests\/)req_\w+/g, [50, 2]],
    ["changes", /(?<=<code>)key_\w+/g, [50, 2]],
  ]) {
    const first = (await get(address, path)).text;
    const second = (await get(address, linkIn(first, "Next page"))).text;
    const pages = [first.match(row), second.match(row)];
    expect(
      pages.map(({ length }) => length),
      path,
    ).toEqual(sizes);
    expect(new Set(pages.flat()).size, path).toBe(pages.flat().length);
    expect([linkIn(first, "First page"), linkIn(second, "Next page")], path).toEqual([undefined, undefined]);
    expect(linkIn(second, "First page")).toBe(new URL(address).pathname + path);
  }
});

test("a gateway that is older, unreachable or shut to the token gets a sentence, and what can work does", async () => {
  const gateway = await startGateway(CONFIG);
  await gateway.issue({ name: "Production" });
  // An earlier release has none of these routes.
  const older = http.createServer(async ({ url, headers }, response) => {
    const isNew = /^\/_gateway\/admin\/(me|usage|errors|requests|audit|evidence|accounts\?)/.test(url);
    const answer = await gateway.send(isNew ? "/_gateway/admin/none" : url, { headers });
    response.writeHead(answer.status, answer.headers).end(answer.text);
  });
  const [address, shut] = await Promise.all([startConsole(await listen(older)), startConsole(gateway.url, "wrong")]);
  for (const section of SECTIONS) expect((await get(address, section)).text).toMatch(/runs an earlier release/);
  expect((await get(address, "account?id=acme")).text).toMatch(/Production.*Revoke/s);
  expect((await get(shut)).text).toMatch(/refused ADMIN_TOKEN/);
  older.close().closeAllConnections();
  expect(await get(address)).toMatchObject({ status: 502, text: expect.stringMatching(/Could not reach/) });
});

test("a stream's page has its error, its end and its true cost", async () => {
  const config = `{ auth: ${JSON.stringify(KEYS)}, cost: { max: 40, read: ({ json }) => json?.tokens } }`;
  const gateway = await startGateway(config, { origin: scripted, runtime: JOURNAL });
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 40 });
  const chunks = [sse({ tokens: 6 }), sse({ error: { message: "The model is overloaded" } })];
  const id = (await gateway.send("/chat", { ...key, json: { chunks } })).headers["x-request-id"];
  const address = await startConsole(gateway.url);
  await eventually(async () => (await get(address, `requests/${id}`)).text).toMatch(
    /stream_error.*The model is overloaded.*an event of the stream.*Stream ended.*6 credits/s,
  );
});
