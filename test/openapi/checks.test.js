import { beforeEach, expect, test, vi } from "vitest";
import { Document } from "../../src/openapi/document.ts";
import { compileParameter } from "../../src/openapi/parameters.ts";
import { SchemaValidator } from "../../src/openapi/schema-validator.ts";

const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const [text, integer] = [{ type: "string" }, { type: "integer" }];
const pet = (kind, member) => ({
  type: "object",
  required: ["kind", member],
  properties: { kind: { enum: [kind] }, [member]: integer },
});
const schemas = {
  Id: { type: "integer", readOnly: true },
  Base: { type: "object", properties: { id: ref("Id"), name: text } },
  Node: { type: "object", properties: { next: ref("Node"), n: integer } },
  Loop: { allOf: [ref("Loop"), integer] },
  Fork: { anyOf: [1, 2].map((n) => ({ required: [`x${n}`], properties: { next: ref("Fork") } })) },
};
const read = (openapi = "3.0.3") => Document.read({ openapi, components: { schemas } });

let warn;
beforeEach(() => {
  warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  warn.mockClear();
});

// biome-ignore format: one rule a line reads best
test.each([
  ["a cycle", ref("Node"), { next: { next: {} } }, { next: { next: { n: "1" } } }, ["next.next.n"]],
  ["a schema that includes itself", ref("Loop"), 1, "1", [""]],
  ["readOnly across allOf", { allOf: [ref("Base"), { required: ["id", "name"] }] }, { name: "a" }, {}, ["name"]],
  ["nullable beside an enum", { type: "string", enum: ["a"], nullable: true }, null, "b", [""]],
  ["nullable beside allOf", { allOf: [ref("Base")], nullable: true }, null, { name: null }, ["name"]],
  ["an exclusive bound in 3.0", { type: "number", minimum: 0, exclusiveMinimum: true }, 0.5, 0, [""]],
  ["a decimal multiple", { multipleOf: 0.01 }, 19.99, 0.001, [""]],
  ["length in characters", { maxLength: 1 }, "😀", "ab", [""]],
  ["oneOf, by the branch that was meant", { oneOf: [pet("cat", "lives"), pet("dog", "tricks")] }, { kind: "cat", lives: 9 }, { kind: "dog" }, ["tricks"]],
  ["oneOf, exactly one", { oneOf: [{ required: ["a"] }, { required: ["b"] }] }, { a: 1 }, { a: 1, b: 1 }, [""]],
  ["oneOf with a discriminator", { oneOf: [ref("Base"), ref("Node")], discriminator: { propertyName: "kind" } }, { kind: "Base" }, 1, [""]],
  ["oneOf over an unchecked format", { oneOf: [{ ...text, format: "uri" }, { ...text, format: "uuid" }] }, "3fa85f64-5717-4562-b3fc-2c963f66afa6", 1, [""]],
  ["not over an unchecked pattern", { ...text, not: { pattern: "\\Aadmin" } }, "user", 1, [""]],
  ["additionalProperties", { ...schemas.Base, additionalProperties: false }, { name: "a" }, { name: 1, "a/b": 1, é: 1 }, ["name", "a/b", "é"]],
  ["a format", { ...text, format: "date-time" }, "2030-01-31T12:00:00+01:00", "tomorrow", [""]],
  ["a name with half a character", { additionalProperties: integer }, { "\ud800": 1 }, { "\ud800": 1, "\ud801": 2, n: "x" }, ["n"]],
  ["quoted keywords", { maximum: "10", nullable: "true", type: "integer" }, null, 11, [""]],
  ["true beside unevaluatedProperties", { properties: { a: { allOf: [{ additionalProperties: true }], unevaluatedProperties: false } }, unevaluatedProperties: false }, { a: { x: 1 } }, { b: 1 }, ["b"], "3.2.0"],
  ["true beside unevaluatedItems", { allOf: [{ items: true }], unevaluatedItems: false, maxItems: 1 }, [1], [1, 2], [""], "3.1.0"],
  ["unique items", { uniqueItems: true }, [1, 2], [1, 1], [""]],
  ["a $ref's siblings in 3.1", { ...ref("Base"), required: ["name"] }, { name: "a" }, {}, ["name"], "3.1.0"],
  ["type lists and tuples in 3.1", { prefixItems: [{ type: ["string", "null"] }], items: false }, [null], [1, 2], ["0", "1"], "3.1.0"],
])("%s", async (_, schema, valid, invalid, paths, version) => {
  const check = new SchemaValidator(await read(version), schema, "here");
  expect(check.validate(valid, "body")).toEqual([]);
  expect(check.validate(invalid, "body").map(({ path }) => path)).toEqual(paths);
});

test.each([
  [{ $ref: "other.yaml#/A" }, "x"],
  [ref("Missing"), "x"],
  [{ pattern: "(?P<name>a)" }, "x"],
  [{ type: "file" }, "x"],
  [{ ...text, enum: [1, 2] }, "1"],
  [{ maximum: "ten" }, 11],
  [{ required: "name" }, {}],
])("%j cannot be checked faithfully, so it passes and is logged once", async (schema, value) => {
  const document = await read();
  for (let twice = 0; twice < 2; twice++)
    expect(new SchemaValidator(document, schema, "here").validate(value, "body")).toEqual([]);
  expect(warn.mock.calls).toEqual([[expect.stringContaining('"openapi_unchecked"')]]);
});

test("a value that takes too many steps is refused, and never passed", async () => {
  const deep = Array.from({ length: 60 }).reduce((next) => ({ next }), {});
  expect(new SchemaValidator(await read(), ref("Fork"), "here").validate(deep, "body")).toMatchObject([
    { code: "too_intricate" },
  ]);
});

test("a long list cannot hide a repeated item", async () => {
  const check = new SchemaValidator(await read(), { properties: { set: { uniqueItems: true } } }, "here");
  const items = Array.from({ length: 5000 }, (_, n) => ({ n, m: 0 }));
  const paths = (value) => check.validate(value, "body", { values: 20_000 }).map(({ path }) => path);
  expect(paths({ set: items, bag: [...items, ...items] })).toEqual([]);
  expect(paths({ set: [...items, { m: 0, n: 4000 }] })).toEqual(["set"]);
});

test("a list of objects in a query has no one spelling, so it is left to the origin and logged", async () => {
  const parameter = { name: "p", in: "query", schema: { type: "array", items: { type: "object" } } };
  expect(compileParameter(await read(), parameter, "here")).toBeUndefined();
  expect(warn.mock.calls).toEqual([[expect.stringContaining("a list of objects")]]);
});

const list = { type: "array", items: integer };
const point = { type: "object", required: ["x"], properties: { x: integer, tags: { type: "array" } } };

// biome-ignore format: one style a line reads best
test.each([
  [{ schema: { ...integer, maximum: 5 } }, ["p=5", ""], ["p=6", "p=1.5", "p=", "p=0x1", "p=1&p=9"]],
  [{ schema: text, required: true }, ["p=1", "p=true", "p="], [""]],
  [{ schema: integer, allowEmptyValue: true }, ["p="], ["p=a", "p=&p=a"]],
  [{ schema: { type: "boolean" } }, ["p=true", "p=False", "p=1"], ["p=maybe"]],
  [{ schema: { oneOf: [integer, { enum: ["all"] }] } }, ["p=3", "p=all"], ["p=some"]],
  [{ schema: list }, ["p=1", "p=1&p=2", "p=1,2", "p[]=1"], ["p=1&p=a"]],
  [{ schema: { ...list, minItems: 2 }, explode: false }, ["p=1,2"], ["p=1", "p=1,a"]],
  [{ schema: list, style: "pipeDelimited" }, ["p=1|2"], ["p=1,2"]],
  [{ schema: list, style: "spaceDelimited" }, ["p=1%202"], ["p=1|2"]],
  [{ schema: point, style: "deepObject", explode: true }, ["p[x]=1&p[tags]=a", "p[x][y]=a", ""], ["p[x]=a", "p[y]=1", "p[x]=a&p[y][z]=1", "p[x]=1&p[x]=a"]],
  [{ schema: { properties: { x: integer } }, required: true }, ["", "x=1"], ["x=a"]],
  [{ schema: { properties: { x: integer } }, required: true, style: "deepObject" }, [""], ["p[x]=a"]],
  [{ schema: point, required: true, style: "deepObject" }, ["p[x]=1"], [""]],
  [{ schema: point }, ["x=1", "other=1"], ["x=a"]],
  [{ schema: point, explode: false }, ["p=x,1"], ["p=x,a"]],
  [{ in: "path", schema: list, style: "label", explode: true }, [".1.2"], [".1.a"]],
  [{ in: "path", schema: point, explode: true }, ["x=1"], ["x=a"]],
  [{ in: "header", schema: list }, ["1, 2"], ["1, a"]],
  [{ in: "cookie", schema: integer, required: true }, ["a=b; p=1"], ["p=a", "a=b"]],
])("the parameter %j accepts %j and refuses %j", async (parameter, valid, invalid) => {
  const check = compileParameter(await read(), { name: "p", in: "query", ...parameter }, "here");
  const passes = (value) => {
    const values = new Map(Object.entries({ p: value, cookie: value }));
    return check({ query: new URLSearchParams(value), params: values, headers: values }).length === 0;
  };
  expect([...valid, ...invalid].filter(passes)).toEqual(valid);
});
