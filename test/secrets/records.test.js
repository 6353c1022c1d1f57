import { expect, test } from "vitest";
import { Catalog } from "../../src/errors/catalog.ts";
import { titleOf } from "../../src/journal/titles.ts";
import { excerptMasker } from "../../src/secrets/excerpts.ts";
import { queryValues, valueMasker } from "../../src/secrets/query-values.ts";
import { JOURNAL, startGateway } from "../support/gateway.js";
import { answerJson, eventually } from "../support/http.js";
import { seeded } from "../support/random.js";

const masked = (query, text) => valueMasker(queryValues(query))(text);
const percents = (text) => text.replace(/./g, (character) => `%${character.charCodeAt(0).toString(16)}`);

/** All that the log and the journal hold, once they have `count` failures. */
async function recordsOf(gateway, count) {
  const read = async (path) => (await gateway.admin("GET", path)).json;
  await eventually(async () => (await read("/requests?limit=100")).requests.length).toBe(count);
  const { requests } = await read("/requests?limit=100");
  const kept = [requests, await read("/errors"), await read("/usage?by=endpoint"), gateway.lines];
  return { requests, text: JSON.stringify(kept) };
}

test("a key in a path is kept nowhere, whatever its shape, its escapes and its route", async () => {
  const keys = {
    api_key_QwErTyUiOpAsDfGh: /qwertyui/i,
    "t/k.lowercaseonlykey": /lowercase/,
    "legacy-zebrafish": /zebrafish/,
    "Zm9v/YmFy+cXV4=": /zm9v|ymfy|cxv4/i,
    "pub~Walrus7": /walrus/i,
    narwhalsing: /narwhal/,
  };
  const gateway = await startGateway(
    `{ observe: true, routes: [
      { path: "/a", auth: { mode: "keys", prefix: ["api_key_", "t/k."], length: 16, pattern: /^legacy-[a-z]{9}$/ } },
      { path: "/b", auth: [{ mode: "format", prefix: "pub~" }, { mode: "format", length: 11 }] },
      { path: "/c", auth: { mode: "format", pattern: /^[A-Za-z0-9+/]{14}=$/ } },
      { path: "/*", auth: { mode: "format" } }] }`,
    { origin: ({ url }, response) => answerJson(response, 500, { message: `No page at${url}` }), runtime: JOURNAL },
  );
  const paths = Object.keys(keys).flatMap((key) => [
    key,
    `${key}.json`,
    percents(key),
    percents(key).replaceAll("%", "%25"),
  ]);
  for (const [index, path] of paths.entries())
    await gateway.send(`/v1/${path}/orders`, { headers: { "cf-connecting-ip": `203.0.113.${index}` } });
  const { requests, text } = await recordsOf(gateway, paths.length);
  expect(Object.values(keys).filter((part) => part.test(text))).toEqual([]);
  expect(requests.filter(({ path }) => !/^\/v1\/\[redacted\](\.json)?\/orders$/.test(path))).toEqual([]);
  expect(requests.filter(({ endpoint }) => !/^GET \/v1(\/:id)+\/orders$/.test(endpoint))).toEqual([]);
});

test("a loose shape leaves a path its words, and the caller their own id", async () => {
  const gateway = await startGateway(
    `{ routes: [{ path: "/a", auth: { mode: "format", pattern: /^\\S+$/ } }, { path: "/*", auth: "none" }] }`,
    { origin: (_, response) => answerJson(response, 404, { message: "No item ab12cd34" }) },
  );
  const { json } = await gateway.send("/v1/customers/line-items/ab12cd34");
  expect(json.error.message).toBe("No item ab12cd34");
  await eventually(() => gateway.logs("request_failed")).toMatchObject([
    { path: "/v1/customers/line-items/[redacted]", origin_said: '{"message":"No item [redacted]"}' },
  ]);
});

test("a query that the origin repeats is kept nowhere, and the rest of its message stays", async () => {
  const origin = ({ url }, response) => {
    const { name, otp } = Object.fromEntries(new URL(url, "http://x").searchParams);
    answerJson(response, url.includes("crash") ? 500 : 409, { message: `No customer ${name} has ${otp}` });
  };
  const routes = [{ path: "/own/*", rewriteErrors: "opt-in" }, { path: "/*" }];
  const gateway = await startGateway({ auth: "none", routes }, { origin, runtime: JOURNAL });
  for (const path of ["/crash", "/own/crash", "/find", "/own/find"])
    await gateway.send(`${path}?expand=customer&name=Zo%C3%AB+Quux&otp=qzx`);
  const { requests, text } = await recordsOf(gateway, 4);
  expect(text).not.toMatch(/Quux|qzx/);
  for (const record of requests) expect(JSON.stringify(record)).toContain("No customer [redacted] has [redacted]");
});

test.each([
  ["pin=42", "PIN 42 is not 1042", "PIN [redacted] is not 1042"],
  ["name=al", "al is already taken", "[redacted] is already taken"],
  ["ids=ab,cd", "cd is gone", "[redacted] is gone"],
  ["q=<b>Jo</b>", "Jo is gone", "[redacted] is gone"],
  ["hunter", "hunter is no parameter", "[redacted] is no parameter"],
  ["q=%E5%BC%A0%E4%B8%89", "找不到张三的订单", "找不到[redacted]的订单"],
  ["q=one+two+three+four+five+six+seven+eight", "No one two three four five six sev", "No [redacted] sev"],
  ["q=stra%C3%9Fer", "No STRASSER", "No [redacted]"],
  ["q=M%C3%BCller", "No muller or Mu\u0308ller", "No [redacted] or [redacted]"],
  ["q=Zo%C3%AB+Qu%C3%BCx", String.raw`No b'Zo\xc3\xab Qu\xc3\xbcx'`, "No b'[redacted]'"],
  ["q=Zo%C3%AB", String.raw`No 'Zo\xeb' or "Zo\\xC3\\xAB"`, `No '[redacted]' or "[redacted]"`],
  ["order=4711&type=a1b2", "4711 is no a1b2", "[redacted] is no [redacted]"],
  ['filter={"name":"Jane Doe"}', "No name like Jane Doe", "No name like [redacted] [redacted]"],
  ["$filter=name+eq+'Jane'", "No Jane", "No [redacted]"],
  ["name=eq.Jane", "No Jane", "No [redacted]"],
  ["ids=482913;771204", "No 771204", "No [redacted]"],
  ["q=Joan+of+Arc", "Joan of Arc is out of Arc", "[redacted] is out of [redacted]"],
  ["q=M%FCller", "Müller, M\ufffdller, M%FCller", "[redacted], [redacted], [redacted]"],
  ["q=Jos%E9", "No José", "No [redacted]"],
  ["pin=%24%23!%40*", "Wrong: $#!@*", "Wrong: [redacted]"],
  ["a=$$$&b=d]!", "Wrong: $$$!", "Wrong: [redacted]!"],
  ["otp=048291", "48291 or 0048291", "[redacted] or [redacted]"],
  ["q=Jane", "No \x1b[1;31mJane\x1b[0m", "No \x1b[1;31m[redacted]\x1b[0m"],
  ["fields=invoice,4711", "No invoice 4711", "No invoice [redacted]"],
  [`${"a=b&".repeat(500)}otp=4829`, "Wrong: 4829", "Wrong: [redacted]"],
])("the values of a query are masked as whole words (%#)", (query, text, expected) => {
  expect(masked(query, text)).toBe(expected);
});

test.each([
  "expand[]=invoice",
  "expand=invoice,address_line1",
  "fields=id%2Cinvoice%2Cline1",
  "sort=-invoice&ordering=%2Binvoice&$orderby=invoice%20desc",
  "includes=invoice&with=invoice",
  "page=2&limit=100&page[size]=2",
  "debug=1&all=true",
  "q=customer&q=that+is+it2",
])("%s masks nothing", (query) => {
  const text = "It is true that customer 2 needs 1 to 100 of %20 at the invoice address";
  expect(masked(query, text)).toBe(text);
});

test("a code or an id that the origin makes from the query is masked, and any other stays whole", async () => {
  const origin = (_, response) =>
    answerJson(response, 400, { error: { code: "janedoe", message: "No" }, request_id: "482913abc" });
  const routes = [{ path: "/own", rewriteErrors: "opt-in" }, { path: "/*" }];
  const gateway = await startGateway({ auth: "none", routes }, { origin, runtime: JOURNAL });
  await gateway.send("/own?name=janedoe&rid=482913abc");
  expect((await gateway.send("/a?name=janedoe&rid=482913abc")).json.error.code).toBe("janedoe");
  expect((await recordsOf(gateway, 2)).text).not.toMatch(/janedoe|482913abc/);
  await gateway.send("/other?lang=abc");
  const { requests } = await recordsOf(gateway, 3);
  expect(requests.find(({ path }) => path === "/other")).toMatchObject({
    code: "janedoe",
    origin_request_id: "482913abc",
  });
});

test.each(["card_declined", "PaymentMethodCardRequires3DSecureV2Authentication"])(
  "the origin's code %s stays whole beside a query that has one of its words",
  async (code) => {
    const origin = (_, response) => answerJson(response, 402, { error: { code, message: "No" } });
    const gateway = await startGateway({ auth: "none" }, { origin, runtime: JOURNAL });
    const sent = (await gateway.send("/a?method=card")).json.error.code;
    expect((await recordsOf(gateway, 1)).requests[0].code).toBe(sent);
  },
);

test("a query with an error's common words does not split its group", async () => {
  const message = "No such customer in this account";
  const origin = (_, response) => answerJson(response, 404, { message });
  const gateway = await startGateway({ auth: "none" }, { origin, runtime: JOURNAL });
  for (const query of ["", "?q=no", "?q=in", "?q=customer", "?q=account"]) await gateway.send(`/a${query}`);
  await recordsOf(gateway, 5);
  expect((await gateway.admin("GET", "/errors")).json.groups).toMatchObject([{ count: 5, message }]);
});

test("the gateway's own 401 is titled in its own words", async () => {
  const routes = [
    { path: "/a", auth: { mode: "format" } },
    { path: "/b", auth: { mode: "format", from: "scheme:Token" } },
  ];
  const gateway = await startGateway({ auth: "none", routes }, { runtime: JOURNAL });
  const told = [];
  for (const { path } of routes) told.push((await gateway.send(path)).json.error.message);
  expect(told.join()).toMatch(/Authorization: Bearer header.*Authorization: Token header/i);
  await recordsOf(gateway, 2);
  const { groups } = (await gateway.admin("GET", "/errors")).json;
  expect(groups.map(({ message }) => message).sort()).toEqual(told);
});

test("no message of the catalog's is changed in a title", () => {
  const messages = Array.from(new Catalog().entries("canonical").values(), ({ message }) => message);
  expect(messages.map((message) => titleOf(message))).toEqual(messages);
});

test.each([
  ["mysecretdiagnosis is bad", '"mysecretdi"... is not valid JSON', '"[redacted]"... is not valid JSON'],
  ['{"zip":"12345","a":oops,"b":"0123"}', '..."345","a":oops,"b":"0"... is not', '..."[redacted]"... is not'],
  ["my secret illness is quite bad", "input='my secret ill... quite bad', x", "input='[redacted]... [redacted]', x"],
  ["customers of acme", "No customer, retrying... %20", "No customer, retrying... %20"],
])("what is left of %j beside an ellipsis is masked", (value, text, expected) => {
  expect(excerptMasker([value])(text)).toBe(expected);
});

test("a value or a credential that the origin cuts short or shows as bytes is kept nowhere", async () => {
  const said = String.raw`No customer... "mysecretdi"... or "zqKdLmPqxY"... or b'M\xc3\xbcllerson1'`;
  const origin = (_, response) => answerJson(response, 500, { message: said });
  const gateway = await startGateway({ auth: "none" }, { origin, runtime: JOURNAL });
  const headers = { "x-api-key": "zqKdLmPqxYb31aa77" };
  await gateway.send("/a?expand=customer&q=mysecretdiagnosis&password=M%C3%BCllerson1", { headers });
  const { requests, text } = await recordsOf(gateway, 1);
  expect(text).not.toMatch(/mysecret|zqKd|llerson/);
  expect(requests[0].origin_said).toContain("No customer...");
});

test("a value is masked however the origin spells it", () => {
  const random = seeded(9);
  const spellings = [
    (text) => text,
    (text) => text.toUpperCase(),
    (text) => encodeURIComponent(text),
    (text) => new URLSearchParams({ "": text }).toString(),
    (text) => JSON.stringify(text),
    (text) => text.replace(/[^ -~]|[<>&]/g, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, "0")}`),
    (text) => text.replace(/[<>&"'+é]/g, (one) => `&#${one.charCodeAt(0)};`),
  ];
  for (let round = 0; round < 500; round++) {
    const word = () => random.pick(["zq", "Zéq", "77", "zq77"]);
    const value = word() + random.list(3, () => random.pick([..." +\"'<>&/@.\t"]) + word()).join("");
    const said = random.pick(spellings)(value);
    expect(masked(new URLSearchParams({ q: value }).toString(), `No ${said} here`), said).toMatch(
      /^No \W*redacted\W* here$/,
    );
  }
});
