import http from "node:http";
import express from "express";
import Fastify from "fastify";
import { expect, test } from "vitest";
import { startGateway } from "../support/gateway.js";
import { envelopeOf, listen, pathsOf } from "../support/http.js";

const MALFORMED = { body: '{"name": ', headers: { "content-type": "application/json" } };

function crash() {
  throw new Error("connect failed: postgres://svc:hunter2@db.internal/app");
}

async function expectCleanDefaults(gateway, malformedCode) {
  const responses = [
    await gateway.send("/nope"),
    await gateway.send("/users", MALFORMED),
    await gateway.send("/crash"),
  ];
  envelopeOf(responses[0], 404, "not_found");
  envelopeOf(responses[1], 400, malformedCode);
  envelopeOf(responses[2], 500, "internal_error");
  for (const { text, headers } of responses) {
    expect(text + JSON.stringify(headers)).not.toMatch(/hunter2|db\.internal|node_modules|\.js:\d|<html|Express/);
  }
}

test("Express's default errors come out as envelopes with nothing leaked", async () => {
  // Any env but "production" sends stack traces, and "test" does not also print them.
  const app = express().set("env", "test").use(express.json()).get("/crash", crash);
  await expectCleanDefaults(
    await startGateway({ auth: "none" }, { origin: await listen(http.createServer(app)) }),
    "bad_request",
  );
});

test("Fastify's default errors come out as envelopes with their fields", async () => {
  const app = Fastify({ ajv: { customOptions: { allErrors: true } } });
  const body = {
    type: "object",
    required: ["name"],
    properties: { tags: { type: "array", items: { type: "integer" } } },
  };
  await app
    .get("/crash", crash)
    .post("/users", { schema: { body } }, () => ({}))
    .ready();
  const gateway = await startGateway({ auth: "none" }, { origin: await listen(app.server) });
  await expectCleanDefaults(gateway, "invalid_json");
  const error = envelopeOf(await gateway.send("/users", { json: { tags: [1, "x"] } }), 400, "validation_error");
  expect(pathsOf(error)).toEqual(["name", "tags.1"]);
});
