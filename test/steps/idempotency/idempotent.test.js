import { once } from "node:events";
import zlib from "node:zlib";
import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually, MB, open, sleep } from "../../support/http.js";

const REQUIRED = { idempotency: "required" };
const keyed = (key, token = "caller", json = { sku: 1 }) => ({
  json,
  headers: { ...auth(token), "idempotency-key": key },
});

function counting() {
  let runs = 0;
  return (_, response) => answerJson(response, 201, { run: ++runs }, { "set-cookie": ["a=1", "b=2"] });
}

test("a replay has the first answer with its own id and limits, and only for the same caller and request", async () => {
  const gateway = await startGateway(REQUIRED, { origin: counting() });
  const first = await gateway.send("/orders", keyed("k"));
  const replay = await gateway.send("/orders", keyed('"k"'));
  expect(replay).toMatchObject({
    status: 201,
    bytes: first.bytes,
    headers: { "idempotent-replay": "true", "set-cookie": ["a=1", "b=2"], "x-ratelimit-remaining": "598" },
  });
  expect([
    first.headers["idempotent-replay"],
    first.headers["x-request-id"] === replay.headers["x-request-id"],
  ]).toEqual([undefined, false]);
  expect(gateway.received[0].headers["idempotency-key"]).toBe("k");
  for (const [path, init] of [
    ["/orders", keyed("k", "caller", {})],
    ["/orders?a", keyed("k")],
    ["/other", keyed("k")],
    ["/orders", { ...keyed("k"), method: "PUT" }],
  ]) {
    envelopeOf(await gateway.send(path, init), 409, "idempotency_key_mismatch");
  }
  expect((await gateway.send("/orders", keyed("k", "someone-else"))).json).toEqual({ run: 2 });
});

test("the key is required of writes alone, and must be from 1 to 255 characters", async () => {
  const gateway = await startGateway({
    ...REQUIRED,
    routes: [{ path: "/open", auth: "none" }, { path: "/maybe", idempotency: "optional" }, { path: "/*" }],
  });
  envelopeOf(await gateway.send("/", { method: "DELETE", headers: auth("a") }), 400, "idempotency_key_required");
  for (const key of ["", '""', "k".repeat(256)]) envelopeOf(await gateway.send("/", keyed(key)), 400, "bad_request");
  for (const [path, init] of [
    ["/", keyed("k".repeat(255))],
    ["/", { headers: auth("a") }],
    ["/open", { json: {} }],
    ["/maybe", { json: {}, headers: auth("a") }],
  ]) {
    expect((await gateway.send(path, init)).status).toBe(200);
  }
});

test("passing failures free the key, and anything else is kept", async () => {
  const origin = ({ url }, response) =>
    url === "/0" ? response.destroy() : answerJson(response, Number(url.slice(1)), { message: "Words" });
  const gateway = await startGateway(REQUIRED, { origin });
  for (const [runs, statuses] of [
    [2, [0, 401, 402, 403, 408, 429, 500, 503]],
    [1, [204, 302, 400, 404, 409, 422]],
  ]) {
    for (const status of statuses) {
      for (let twice = 0; twice < 2; twice++)
        expect((await gateway.send(`/${status}`, keyed(status))).status).toBe(status || 502);
      expect(gateway.received.filter(({ url }) => url === `/${status}`).length, `${status}`).toBe(runs);
    }
  }
  expect(envelopeOf(await gateway.send("/409", keyed(409)), 409, "conflict").message).toBe("Words");
});

test("a compressed answer replays with the bytes that it first had", async () => {
  const origin = (_, response) =>
    response.writeHead(200, { "content-encoding": "gzip" }).end(zlib.gzipSync("text ".repeat(99), { level: 1 }));
  const gateway = await startGateway(REQUIRED, { origin });
  const [first, replay] = [await gateway.send("/", keyed("k")), await gateway.send("/", keyed("k"))];
  expect([replay.bytes, zlib.gunzipSync(replay.bytes).toString(), gateway.received.length]).toEqual([
    first.bytes,
    "text ".repeat(99),
    1,
  ]);
});

test("a record expires and deletes itself", async () => {
  const gateway = await startGateway({ idempotency: { mode: "required", ttl: "300ms" } }, { origin: counting() });
  await gateway.send("/", keyed("k"));
  const [id] = await gateway.miniflare.listDurableObjectIds("IdempotencyStore");
  const namespace = await gateway.miniflare.getDurableObjectNamespace("IDEMPOTENCY");
  await eventually(() => namespace.get(namespace.idFromString(id)).stored()).toBe("[]");
  expect((await gateway.send("/", keyed("k"))).json).toEqual({ run: 2 });
});

test("after a timeout the origin's late answer is kept and charged once, also across a rotation of the key", async () => {
  const waiting = [];
  const gateway = await startGateway(
    { ...REQUIRED, auth: KEYS, cost: 2, timeout: "200ms" },
    { origin: (_, response) => waiting.push(response) },
  );
  const old = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 2 });
  envelopeOf(await gateway.send("/", keyed("k", old.key)), 504, "external_timeout");
  expect(
    envelopeOf(await gateway.send("/", keyed("k", old.key)), 409, "idempotency_key_in_flight").details.retry_after,
  ).toBe(1);
  await eventually(() => waiting.length).toBe(1);
  answerJson(waiting[0], 201, { late: true });
  const { key } = (await gateway.admin("POST", `/keys/${old.id}/rotate`)).json;
  await eventually(async () => (await gateway.send("/", keyed("k", key))).json).toEqual({ late: true });
  envelopeOf(await gateway.send("/", keyed("k", old.key)), 401, "expired_api_key");
  expect([(await gateway.admin("GET", "/accounts/acme")).json.credits, waiting.length]).toEqual([0, 1]);
});

test("a holder is replaced when its lease ends, cannot overwrite its successor, and the two are charged once", async () => {
  const waiting = [];
  const origin = (_, response) => (waiting.push(response) === 1 ? undefined : answerJson(response, 201, "successor"));
  const gateway = await startGateway(
    { idempotency: { mode: "required", lease: "300ms" }, auth: KEYS, cost: 2 },
    { origin },
  );
  const { key } = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 10 });
  const first = gateway.send("/", keyed("k", key));
  await eventually(() => waiting.length).toBe(1);
  await eventually(async () => (await gateway.send("/", keyed("k", key))).text).toBe('"successor"');
  answerJson(waiting[0], 201, "late");
  await first;
  expect([
    (await gateway.send("/", keyed("k", key))).text,
    (await gateway.admin("GET", "/accounts/acme")).json.credits,
  ]).toEqual(['"successor"', 8]);
});

test("an answer of 1 MB is replayed; one byte more arrives whole and is not run again", async () => {
  const origin = ({ url }, response) => {
    const [, framing, size] = url.split("/");
    if (framing === "chunked") response.flushHeaders();
    response.end(Buffer.alloc(Number(size), "x"));
  };
  const gateway = await startGateway(REQUIRED, { origin });
  for (const path of ["chunked", "declared"].flatMap((framing) =>
    [MB, MB + 1, 20 * MB].map((size) => `/${framing}/${size}`),
  )) {
    const size = Number(path.split("/")[2]);
    expect((await gateway.send(path, keyed(path))).bytes.length).toBe(size);
    if (size === MB) await eventually(async () => (await gateway.send(path, keyed(path))).bytes.length).toBe(MB);
    else envelopeOf(await gateway.send(path, keyed(path)), 409, "idempotency_replay_unavailable");
  }
  expect(gateway.received.length).toBe(6);
});

test.each(["text/event-stream", "application/x-ndjson"])(
  "a stream of %s flows before it ends, and is replayed only if it ends small",
  async (type) => {
    const streams = [];
    const origin = (_, response) =>
      streams[streams.push(response.writeHead(200, { "content-type": type })) - 1].write("one");
    const gateway = await startGateway(REQUIRED, { origin });
    const init = { method: "POST", headers: keyed("k").headers };
    const { outgoing, answer } = open(gateway.url, "/", init);
    outgoing.end();
    expect(String((await once(await answer, "data"))[0])).toBe("one");
    envelopeOf(await gateway.send("/", init), 409, "idempotency_replay_unavailable");
    outgoing.destroy();
    await sleep(100);
    streams[0].end("two");
    await eventually(async () => (await gateway.send("/", init)).text).toBe("onetwo");
  },
);

test("without its store the origin is not called, and a claim whose reply was lost is freed", async () => {
  const gateway = await startGateway({ idempotency: { mode: "required", lease: "1h" } });
  const init = keyed("k");
  for (const fault of ["IDEMPOTENCY.claim hangs", "IDEMPOTENCY.claim loses its reply"]) {
    envelopeOf(
      await gateway.send("/", { ...init, headers: { ...init.headers, "x-fault": fault } }),
      503,
      "service_unavailable",
    );
  }
  expect(gateway.received).toEqual([]);
  await eventually(async () => (await gateway.send("/", init)).status).toBe(200);
});
