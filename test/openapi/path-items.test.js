import { expect, test } from "vitest";
import { Document } from "../../src/openapi/document.ts";

const document = await Document.read({
  openapi: "3.2.0",
  paths: {
    "/a": { $ref: "#/components/pathItems/A", additionalOperations: { COPY: {} }, head: {}, summary: "A" },
    "/b": { $ref: "other.yaml", put: {} },
  },
  components: { pathItems: { A: { post: {}, get: {} } } },
});
const methodsOf = ({ operations }) => operations.map(({ method }) => method);

test("a path has the operations that it refers to, those beside the reference, and its additional ones", () => {
  expect(methodsOf(document.pathItems()[0])).toEqual(["get", "post", "head", "COPY"]);
});

test("one method can be put first", () => {
  expect(methodsOf(document.pathItems("head")[0])).toEqual(["head", "get", "post", "COPY"]);
});

test("a path that refers to another file has no target, and keeps its own operations", () => {
  expect(document.pathItems()[1]).toMatchObject({ target: undefined, operations: [{ method: "put" }] });
});
