import { expect, test } from "vitest";
import { startGateway } from "../../support/gateway.js";
import { envelopeOf, pathsOf } from "../../support/http.js";

const typed = (body, type = "application/json") => ({ body, headers: { "content-type": type } });
const CITY = `{ auth: "none", maxBody: "4MB", validate: { json: z.strictObject({ city: z.literal("Zürich").optional(), ids: z.array(z.string()).optional() }) } }`;

test("every fault of the parameters is listed, each with its location", async () => {
  const gateway = await startGateway(`{ auth: "none", routes: [{ path: "/users/:id", validate: {
    param: z.object({ id: z.string().regex(/^U\\d$/) }),
    query: z.object({ limit: z.coerce.number().max(100).optional(), tag: z.array(z.string()).optional() }),
    header: z.object({ "X-Tenant": z.string() }),
  } }] }`);
  const error = envelopeOf(await gateway.send("/users/u1?limit=101"), 400, "validation_error");
  expect(error.details.errors.map((fault) => `${fault.in} ${fault.path}`)).toEqual([
    "path id",
    "query limit",
    "header X-Tenant",
  ]);
  for (const query of ["limit=100", "tag=a", "tag=a&tag=b"]) {
    expect((await gateway.send(`/USERS/U1?${query}`, { headers: { "x-tenant": "t" } })).status).toBe(200);
  }
});

test("each way in which a body can be wrong has its own code, and none reaches the origin", async () => {
  const gateway = await startGateway(CITY);
  expect(
    pathsOf(envelopeOf(await gateway.send("/", { json: { city: 1, ids: [2], x: 3 } }), 422, "body_validation_error")),
  ).toEqual(["city", "ids.0", "x"]);
  for (const body of ["", "{", '{"password": hunter2}']) {
    expect(envelopeOf(await gateway.send("/", typed(body)), 400, "invalid_json").message).not.toContain("hunter2");
  }
  expect(envelopeOf(await gateway.send("/", typed("[".repeat(500_000))), 400, "invalid_json").message).toMatch(
    /64 levels/,
  );
  envelopeOf(await gateway.send("/", typed(`[${"0,".repeat(1_000_000)}0]`)), 413, "request_too_large");
  expect(
    pathsOf(
      envelopeOf(await gateway.send("/", { json: { ids: Array(500_000).fill(1) } }), 422, "body_validation_error"),
    ),
  ).toEqual(["ids.0"]);
  for (const init of [
    { body: "{}" },
    typed("{}", "text/plain"),
    { json: {}, headers: { "content-encoding": "gzip" } },
  ]) {
    envelopeOf(await gateway.send("/", init), 415, "unsupported_media_type");
  }
  expect(gateway.received).toEqual([]);
  for (const method of ["GET", "DELETE"]) expect((await gateway.send("/", { method })).status).toBe(200);
});

test("JSON in any marked encoding passes, as the client's own bytes", async () => {
  const gateway = await startGateway(CITY);
  const text = '{\r\n "city": "Zürich", "ids": ["[[[\\"{"] }';
  const utf16 = Buffer.from(`\ufeff${text}`, "utf16le");
  const latin1 = Buffer.from(text, "latin1");
  const forms = [
    [Buffer.from(`\ufeff${text}`)],
    [utf16],
    [Buffer.from(utf16).swap16()],
    [utf16.subarray(2)],
    [latin1, "application/json; charset=ISO-8859-1"],
  ];
  for (const [body, type] of forms) expect((await gateway.send("/", typed(body, type))).status).toBe(200);
  expect(gateway.received.map(({ body }) => body)).toEqual(forms.map(([body]) => body));
  expect(envelopeOf(await gateway.send("/", typed(latin1)), 400, "invalid_json").message).toMatch(/not UTF-8/);
});

test("faults come in the active dialect, and a schema that throws is a 500 with no detail", async () => {
  const gateway = await startGateway(`{ auth: "none", errors: { dialect: "pydantic" }, validate: {
    json: z.object({ a: z.array(z.number()) }).refine(() => { throw new Error("a bug in the schema"); }),
  } }`);
  expect((await gateway.send("/", { json: { a: ["x"] } })).json.error.details.errors).toMatchObject([
    { loc: ["body", "a", 0], type: "invalid_type" },
  ]);
  expect(await gateway.send("/", { json: { a: [] } })).toMatchObject({
    status: 500,
    text: expect.not.stringContaining("a bug"),
  });
});
