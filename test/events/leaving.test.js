import { once } from "node:events";
import { expect, test } from "vitest";
import { cli } from "../support/command.js";
import { ADMIN_TOKEN, JOURNAL, KEYS, startGateway } from "../support/gateway.js";
import { answerJson, eventually, open } from "../support/http.js";

const HOOK = `onFinish(event) { console.log(JSON.stringify({ event: "finish", ...event })); return new Promise(() => {}); }`;

test("a client that leaves ends the origin's call unless it is charged, and a broken answer is no clean success", async () => {
  const waiting = [];
  const gateway = await startGateway(
    `{ auth: ${JSON.stringify(KEYS)}, routes: [{ path: "/paid", cost: 1 }, { path: "/*" }], ${HOOK} }`,
    { origin: (_, response) => waiting.push(response) },
  );
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 1 });
  const start = async (path) => {
    const { outgoing, answer } = open(gateway.url, path, { headers: key.headers });
    answer.catch(() => {});
    outgoing.end();
    await eventually(() => waiting.length).toBe(1);
    const id = gateway.received.at(-1).headers["x-request-id"];
    const about = (event) => () => gateway.logs(event).filter(({ request_id }) => request_id === id);
    return {
      answer,
      leave: () => outgoing.socket.resetAndDestroy(),
      origin: waiting.pop(),
      events: about("finish"),
      lines: about("request_failed"),
    };
  };

  const free = await start("/");
  free.leave();
  await once(free.origin, "close");
  await eventually(free.events).toMatchObject([{ status: 499, code: "client_closed" }]);

  const paid = await start("/paid");
  paid.leave();
  await gateway.send("/_gateway/health");
  answerJson(paid.origin, 201, {});
  await eventually(paid.events).toMatchObject([{ status: 499, origin_status: 201 }]);
  expect((await gateway.send("/_gateway/usage", key)).json.credits).toBe(0);

  const left = await start("/");
  left.origin.writeHead(200).write("a");
  await left.answer;
  left.leave();
  await once(left.origin, "close");

  const late = await start("/");
  late.origin.writeHead(200).write("a");
  await eventually(late.events).toMatchObject([{ status: 200 }]);
  late.origin.destroy();
  await expect((await late.answer).toArray()).rejects.toThrow("aborted");
  await eventually(late.lines).toMatchObject([{ status: 200, code: "answer_broken", path: "/" }]);
  expect([left.events(), left.lines(), late.events().length]).toMatchObject([[{ status: 200 }], [], 1]);
});

test("an answer that breaks off after its request has ended is still a failure in the journal", async () => {
  const waiting = [];
  const origin = (_, response) => {
    waiting.push(response);
    response.writeHead(200).write("a");
  };
  const gateway = await startGateway(`{ auth: "none", ${HOOK} }`, { origin, runtime: JOURNAL });
  const { outgoing, answer } = open(gateway.url, "/late", { method: "GET" });
  outgoing.end();
  const response = await answer;
  await eventually(() => gateway.logs("finish")).toMatchObject([{ status: 200 }]);
  waiting[0].destroy();
  await expect(response.toArray()).rejects.toThrow("aborted");
  const record = async () => (await gateway.admin("GET", `/requests/${response.headers["x-request-id"]}`)).json;
  await eventually(record).toMatchObject({ status: 200, code: "answer_broken", path: "/late" });
  expect((await gateway.admin("GET", "/usage")).json.rows).toMatchObject([{ requests: 1, errors: 1 }]);
  expect((await gateway.admin("GET", "/errors")).json.groups).toMatchObject([{ code: "answer_broken", count: 1 }]);
});

test.each([
  [201, 5, "It was charged 5 credits."],
  [500, 0, "It was not charged."],
])("a write that times out and is then answered %d costs %d in the journal", async (status, credits, sentence) => {
  const waiting = [];
  const config = { auth: KEYS, cost: 5, idempotency: "optional", timeout: "1s" };
  const gateway = await startGateway(config, { origin: (_, response) => waiting.push(response), runtime: JOURNAL });
  const headers = { ...(await gateway.issue()).headers, "idempotency-key": "job" };
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 5 });
  const id = (await gateway.send("/render", { json: {}, headers })).headers["x-request-id"];
  const read = async (path) => (await gateway.admin("GET", path)).json;
  expect(await read(`/requests/${id}`)).toMatchObject({ status: 504, origin_ms: expect.any(Number) });
  answerJson(waiting[0], status, {});
  await eventually(() => read(`/requests/${id}`)).toMatchObject({ status: 504, origin_status: status });
  expect((await read("/usage")).rows).toMatchObject([{ requests: 1, errors: 1, refused: 0, credits }]);
  expect((await read("/errors")).groups).toMatchObject([{ count: 1, refused: false, sample_request_id: id }]);
  const { stdout } = await cli(["explain", id], { env: { ADMIN_TOKEN, GATEWAY_URL: gateway.url } });
  expect(stdout).toMatch(new RegExp(`answered ${status} .*too late.*The caller got 504.*${sentence}`, "s"));
});
