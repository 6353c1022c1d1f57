import zlib from "node:zlib";
import { expect, test } from "vitest";
import { startGateway } from "../../support/gateway.js";
import { auth, envelopeOf } from "../../support/http.js";

const keyed = (key, headers, body = "{}") => ({ body, headers: { ...auth("a"), "idempotency-key": key, ...headers } });

test("a refusal that asks for a retry, or that Cloudflare made, is not replayed", async () => {
  let next;
  const origin = (_, response) => response.writeHead(next[0], next[1]).end(next[2]);
  const gateway = await startGateway({ idempotency: "required" }, { origin });
  const answers = [
    [423],
    [425],
    [409, { "retry-after": "1" }],
    [403, {}, "error code: 1003"],
    [202, { "retry-after": "1" }],
    [409],
  ];
  const retried = [];
  for (const [index, answer] of answers.entries()) {
    next = answer;
    await gateway.send("/", keyed(index));
    next = [200];
    retried.push((await gateway.send("/", keyed(index))).status);
  }
  expect(retried).toEqual([200, 200, 200, 200, 202, 409]);
});

test("after a 524 the key stays in flight, since the origin is still at work", async () => {
  const gateway = await startGateway(
    { idempotency: "required" },
    { origin: (_, response) => response.writeHead(524).end() },
  );
  envelopeOf(await gateway.send("/", keyed("k")), 504, "external_timeout");
  envelopeOf(await gateway.send("/", keyed("k")), 409, "idempotency_key_in_flight");
});

test("a form is the same request under another boundary, and another request with any other part", async () => {
  const gateway = await startGateway({ idempotency: "required" });
  const send = async (name, content) => {
    const form = new FormData();
    form.set("note", "hello");
    form.set("file", new Blob([content]), name);
    const encoded = new Response(form);
    return gateway.send("/", keyed("k", Object.fromEntries(encoded.headers), await encoded.bytes()));
  };
  await send("a.bin", "\0\r\n--x");
  expect((await send("a.bin", "\0\r\n--x")).headers["idempotent-replay"]).toBe("true");
  for (const other of [
    ["b.bin", "\0\r\n--x"],
    ["a.bin", "\0\r\n--y"],
  ])
    envelopeOf(await send(...other), 409, "idempotency_key_mismatch");
});

test("a replay is in no coding that the retry does not accept", async () => {
  const codings = { gzip: zlib.gzipSync, br: zlib.brotliCompressSync, deflate: zlib.deflateSync };
  const origin = ({ headers }, response) => {
    const [coding] = headers["accept-encoding"].split(",");
    response.writeHead(201, { "content-encoding": coding, etag: '"1"' }).end(codings[coding]("made"));
  };
  const gateway = await startGateway({ idempotency: "required" }, { origin });
  for (const coding of Object.keys(codings)) {
    const send = (accept) => gateway.send("/", keyed(coding, { "accept-encoding": accept }));
    await send(`zstd, ${coding}`);
    for (const accept of ["identity", `${coding};q=0, *`]) {
      const { text, headers } = await send(accept);
      expect([text, headers["content-encoding"], headers.etag]).toEqual(["made", undefined, 'W/"1"']);
    }
    expect((await send(coding)).headers["content-encoding"]).toBe(coding);
  }
});
