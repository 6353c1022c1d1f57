import { expect, test } from "vitest";
import { Catalog, DIALECTS } from "../../src/errors/catalog.ts";
import { catalogPage } from "../../src/errors/page.ts";
import { startGateway } from "../support/gateway.js";

test.each(DIALECTS)("in %s every doc_url lands on exactly one anchor", async (dialect) => {
  const catalog = new Catalog({ dialect, catalog: { gone: { as: "vanished" } } });
  const ids = Array.from((await catalogPage(catalog, "")).matchAll(/ id="([^"]+)"/g), ([, id]) => id);
  expect(ids).toEqual([...new Set(ids)]);
  const codes = [...catalog.entries().values(), ...catalog.entries("problem").values()].map(({ code }) => code);
  expect(ids).toEqual(expect.arrayContaining([...codes, "http_418"].flatMap((code) => [code, `errors-${code}`])));
});

test("the page and its JSON speak the active dialect, and the operator's text stays text", async () => {
  const markup = "<img src=x>";
  const catalog = { mine: { status: 409, message: markup, causes: markup, recovery: markup } };
  const gateway = await startGateway({ errors: { dialect: "zod", catalog } });
  const { errors } = (await gateway.send("/_gateway/errors.json")).json;
  expect(errors).toContainEqual({
    code: "mine",
    status: 409,
    type: "conflict_error",
    message: markup,
    causes: [markup],
    recovery: markup,
  });
  expect(errors.filter(({ status }) => status === 401).map(({ code }) => code)).toEqual(["unauthenticated"]);
  const page = await gateway.send("/_gateway/errors");
  expect(page.text).toContain("&lt;img");
  expect(page.text).not.toContain("<img");
  const problem = await gateway.send("/", { headers: { accept: "application/problem+json" } });
  expect(problem).toMatchObject({
    headers: { "content-type": "application/problem+json" },
    json: { status: 401, code: "missing_authorization" },
  });
});
