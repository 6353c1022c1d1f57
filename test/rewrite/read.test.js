import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { withoutInternals } from "../../src/rewrite/blank.ts";
import { SHAPES } from "../fixtures/shapes.js";
import { seeded } from "../support/random.js";
import { rewrite } from "../support/rewrite.js";

// The bodies are what the named libraries produced. What is expected of each is model-labelled.
const CAPTURED = readFileSync(new URL("../fixtures/captured.jsonl", import.meta.url), "utf8")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line))
  .map(({ source, status, body, fields, message }) => [source, status, body, fields, message]);

const fieldsOf = ({ details }) => [...new Set(details?.errors?.map(({ path }) => path).filter(Boolean))].sort();

test.each([...CAPTURED, ...SHAPES])(
  "%s gives its message, its code and exactly its fields",
  (_, status, body, fields, message, code) => {
    const { error } = rewrite(status, body);
    expect(fieldsOf(error)).toEqual(fields.toSorted());
    expect(error.message).toContain(message ?? "");
    // A bracket at the start is raw JSON, unless the expected words themselves start with one.
    if (!/^[[{]/.test(message ?? "")) expect(error.message).not.toMatch(/^[[{]/);
    if (code) expect([error.code, error.details?.origin_code]).toContain(code);
  },
);

test("a field error keeps its code and location, and never the rejected value", () => {
  const detail = [{ type: "int_parsing", loc: ["query", "tags", 0], msg: "Not a number", input: "4111-1111" }];
  const { error } = rewrite(422, { detail });
  expect(error).toMatchObject({ code: "body_validation_error", param: "tags.0" });
  expect(error.details).toEqual({
    errors: [{ path: "tags.0", message: "Not a number", code: "int_parsing", in: "query" }],
  });
});

test("encodings, a wrong Content-Type and another letter case give the same result as a clean body", () => {
  const text = JSON.stringify({ message: "Déjà pris", errors: [{ field: "prénom", message: "Trop court" }] });
  const utf16 = Buffer.from(`\ufeff${text}`, "utf16le");
  const capitals = text.replace(/"(message|errors|field)":/g, (member) => member.toUpperCase());
  const forms = [
    [`\ufeff${text}`, "text/html"],
    [text, "application/json; charset=iso-8859-1"],
    [capitals],
    [utf16],
    [utf16.subarray(2)],
    [Buffer.from(utf16).swap16(), "application/json; charset=utf-8"],
    [Buffer.from(text, "latin1"), "application/json; charset=ISO-8859-1"],
    [Buffer.from(text, "latin1")],
  ];
  for (const [body, type = ""] of forms)
    expect(rewrite(400, body, { headers: { "content-type": type } }).body).toEqual(rewrite(400, text).body);
  expect(rewrite(400, Buffer.concat([Buffer.from("Déjà pris "), Buffer.from([0xff])])).error.message).toBe(
    "Déjà pris \ufffd",
  );
  const sjis = Buffer.from([0x83, 0x47, 0x83, 0x89, 0x81, 0x5b]);
  expect(rewrite(400, sjis, { headers: { "content-type": "text/plain; charset=Shift_JIS" } }).error.message).toBe(
    "エラー",
  );
});

test.each([
  "<!DOCTYPE html><title>Words</title>",
  "<h1>Words</h1>",
  "<p>Words</p>",
  "Words<hr>more",
  '{"message":"Words',
  "Words\0\x01",
])("the text of %j is never used", (body) =>
  expect(rewrite(404, body).error.message).toBe("Nothing was found at this address."),
);

test("messages are cut at 500 characters and field errors at 100", () => {
  const errors = Array.from({ length: 300 }, (_, index) => ({ field: `f${index}`, message: "é😀 ".repeat(400) }));
  const { error } = rewrite(400, { message: "word ".repeat(400), errors });
  expect([error.message.length, error.details.errors.length]).toEqual([500, 100]);
  expect(error.details.errors.every(({ message }) => message.length <= 500 && message.isWellFormed())).toBe(true);
});

function expectValid(status, body) {
  const result = rewrite(status, body);
  expect(result.status).toBe(status);
  expect(result.error).toMatchObject({
    type: expect.any(String),
    code: expect.stringMatching(/^\w+$/),
    message: expect.stringMatching(/\S/),
    request_id: "req_1",
  });
  expect(result.error.doc_url.endsWith(`#${result.error.code}`)).toBe(true);
  if (status >= 500) expect(JSON.stringify(result.body)).not.toContain("words");
}

test("any bytes and any JSON give a valid envelope with the origin's status", () => {
  const random = seeded(3);
  const keys =
    "error errors message code detail details path loc field fieldErrors children source keys __proto__ constructor toString 0 type title".split(
      " ",
    );
  const leaves = [
    null,
    true,
    0,
    400,
    "",
    " ",
    "some words",
    "a_code",
    "a.b[0]",
    "/a/b",
    "\ud800",
    '[{"path":[]}]',
    "name must be words",
  ];
  const value = (depth) => {
    if (depth === 0 || random.chance(0.25)) return random.pick(leaves);
    return random.chance(0.35)
      ? random.list(3, () => value(depth - 1))
      : Object.fromEntries(random.list(4, () => [random.pick(["", ...keys]), value(depth - 1)]));
  };
  for (let run = 0; run < 4000; run++) {
    const status = random.pick([400, 400, 402, 409, 418, 422, 500, 503]);
    expectValid(
      status,
      run % 8 === 0 ? Uint8Array.from(random.list(40, () => random.below(256))) : JSON.stringify(value(5)),
    );
  }
});

// Quadratic work on a quarter of a megabyte would not end within the test's time.
test.each([
  ["nested lists", "[".repeat(120_000) + "]".repeat(120_000)],
  ["nested errors", `${'{"errors":'.repeat(20_000)}1${"}".repeat(20_000)}`],
  ["nested details", `{"error":{"code":"a","message":"b","details":${'{"a":['.repeat(20_000)}${"]}".repeat(20_000)}}}`],
  ["open tags", "<a>".repeat(80_000)],
  ...[
    "<",
    "<a ",
    "<html><style",
    "a.",
    '"',
    "at a (",
    "/a",
    "select a,",
    ", body/",
    "&#",
    "%25",
    "\\",
    " ",
    "<![CDATA[",
  ].map((unit) => [`a run of ${unit}`, `${unit.repeat(250_000 / unit.length)}x`]),
])("%s is read in bounded work", (_, body) => {
  expectValid(400, body);
  withoutInternals(
    { status: 400, headers: new Headers(), bytes: new Uint8Array(), complete: true },
    body,
    { secrets: [] },
    true,
  );
  expectValid(400, {
    errors: [body.slice(0, 120_000), { path: body.slice(0, 60_000), message: body.slice(0, 60_000) }],
  });
});

test("any JSON that keeps its shape stays well formed, and loses every internal", () => {
  const random = seeded(11);
  const leaves = [null, 7, "", "fine", 'é\\"', "at a (/srv/MARK.js:1:2)", "mysql://a:MARK@db"];
  const value = (depth) =>
    depth === 0 || random.chance(0.25)
      ? random.pick(leaves)
      : random.chance(0.4)
        ? random.list(3, () => value(depth - 1))
        : Object.fromEntries(
            random.list(4, () => [random.pick(["a", "type", "debug", "stack", "token", "file"]), value(depth - 1)]),
          );
  for (let run = 0; run < 2000; run++) {
    const text = JSON.stringify({ error: value(4) }, null, random.pick([0, 2]));
    const safe = withoutInternals(
      { status: 400, headers: new Headers(), bytes: new Uint8Array(), complete: true },
      text,
      { secrets: [] },
    );
    expect([Object.keys(JSON.parse(safe)), safe.includes("MARK")]).toEqual([["error"], false]);
  }
});

test.each([
  ["unexpected EOF", "invalid_json"],
  ["invalid character 'x' looking for beginning of value", "invalid_json"],
  ["JSON parse error: Cannot deserialize value of type `int` from Array value", "bad_request"],
  ["Invalid JSON: cannot unmarshal array into Go value of type string", "bad_request"],
])("the message %j is %s", (message, code) => expect(rewrite(400, { message }).error.code).toBe(code));

test("a member of one issue among several stays with that issue", () => {
  const errors = [
    { field: "a", message: "Too short", min: 2 },
    { field: "b", message: "Required" },
  ];
  const { min, origin_errors } = rewrite(422, { errors }).error.details;
  expect([min, origin_errors]).toEqual([undefined, [{ message: "Too short", min: 2 }]]);
});
