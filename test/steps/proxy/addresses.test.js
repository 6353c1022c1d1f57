import zlib from "node:zlib";
import { expect, test } from "vitest";
import { startGateway } from "../../support/gateway.js";
import { answerJson, collect, open, sleep } from "../../support/http.js";

const start = (origin, more = "") =>
  startGateway(
    `{ auth: "none", rateLimit: false, origin: { url: env.ORIGIN_URL + "/v2", stripPrefix: "/shop", ${more} } }`,
    { origin },
  );

test("links and cookies lead back through the gateway, and the origin is told the prefix", async () => {
  const origin = ({ headers: { host } }, response) =>
    answerJson(response, 200, [], {
      link: `<http://${host}/v2/a?p=2,3>; rel="next"; title="</v2/x>", </v2/b{?q}>; rel=search, <https://docs.example/v2>; rel=help`,
      "set-cookie": [
        "a=/v2; path=/v2/auth; Domain=127.0.0.1",
        "__Host-b=1; Path=/",
        "c=1; Path=/v22; Domain=example.com",
      ],
    });
  const gateway = await start(origin);
  const { headers } = await gateway.send("/shop/a", {
    headers: { host: "api.example.com", via: "1.1 cdn", "x-forwarded-prefix": "/forged" },
  });
  expect(headers.link).toBe(
    '<http://api.example.com/shop/a?p=2,3>; rel="next"; title="</v2/x>", </shop/b{?q}>; rel=search, <https://docs.example/v2>; rel=help',
  );
  expect(headers["set-cookie"]).toEqual([
    "a=/v2; path=/shop/auth; Domain=api.example.com",
    "__Host-b=1; Path=/",
    "c=1; Path=/v22; Domain=example.com",
  ]);
  expect(gateway.received[0].headers).toMatchObject({
    "x-forwarded-prefix": "/shop",
    via: "1.1 cdn, 1.1 envelope-gateway",
  });
});

test("an origin that adds the prefix itself does not get it twice, and WebDAV's Destination is its own address", async () => {
  const origin = ({ headers }, response) =>
    response.writeHead(302, { location: `${headers["x-forwarded-prefix"]}/login` }).end();
  const gateway = await startGateway(`{ auth: "none", origin: { url: env.ORIGIN_URL, stripPrefix: "/shop" } }`, {
    origin,
  });
  const { headers } = await gateway.send("/shop/a", {
    method: "MOVE",
    headers: { destination: `${gateway.url}/shop/b%20c` },
  });
  expect([headers.location, gateway.received[0].headers.destination]).toEqual([
    "/shop/login",
    `${gateway.originUrl}/b%20c`,
  ]);
});

const document = (root, base, other = root) =>
  `{"é":"${root}${base}/a?p=2","escaped":"${`${root}${base}/b`.replaceAll("/", "\\/")}","bare":"${root}${base}","others":["${other}0/v2","${other}.example/v2"],"long":"${"x".repeat(90)} ${root}${base}/c"}`;

test("rewriteUrls finds the origin's address wherever a chunk ends", async () => {
  const origin = async ({ url, headers }, response) => {
    const bytes = Buffer.from(document(`http://${headers.host}`, "/v2"));
    response.writeHead(200, {
      "content-type": "application/vnd.a+json",
      "content-length": bytes.length,
      etag: '"1"',
      "content-md5": "x",
    });
    for (let at = 0, size = Number(url.slice(4)); at < bytes.length; at += size)
      await sleep(2, response.write(bytes.subarray(at, at + size)));
    response.end();
  };
  const gateway = await start(origin, "rewriteUrls: true");
  for (const size of [1, 7, 30, 1000]) {
    const { text, headers } = await gateway.send(`/shop/${size}`, { headers: { "if-match": 'W/"1-gw", W/"2"' } });
    expect([text, headers.etag, headers["content-md5"]]).toEqual([
      document(gateway.url, "/shop", gateway.originUrl),
      'W/"1-gw"',
      undefined,
    ]);
  }
  expect(gateway.received[0].headers["if-match"]).toBe('"1", W/"2"');
});

test("rewriteUrls reads compressed answers, and leaves ranges and other types alone", async () => {
  const pack = { gzip: zlib.gzipSync, br: zlib.brotliCompressSync, deflate: zlib.deflateRawSync };
  const origin = ({ url, headers }, response) => {
    const [name, text] = [url.slice(4), document(`http://${headers.host}`, "/v2")];
    if (pack[name])
      response.writeHead(200, { "content-type": "application/json", "content-encoding": name }).end(pack[name](text));
    else
      response
        .writeHead(name === "range" ? 206 : 200, {
          "content-type": name === "range" ? "application/json" : "text/plain",
        })
        .end(text);
  };
  const gateway = await start(origin, "rewriteUrls: true");
  for (const coding of Object.keys(pack)) {
    const response = await fetch(`${gateway.url}/shop/${coding}`);
    expect(await response.text()).toBe(document(gateway.url, "/shop", gateway.originUrl));
  }
  for (const name of ["range", "text"])
    expect((await gateway.send(`/shop/${name}`)).text).toBe(document(gateway.originUrl, "/v2"));
});

test("rewriteUrls holds back no whole line of a stream", async () => {
  const waiting = [];
  const origin = ({ headers }, response) =>
    waiting.push(response.writeHead(200, { "content-type": "application/x-ndjson" })) &&
    response.write(`"http://${headers.host}/v2"\n`);
  const gateway = await start(origin, "rewriteUrls: true");
  const { outgoing, answer } = open(gateway.url, "/shop/feed");
  outgoing.end();
  const response = await answer;
  await new Promise((resolve) => response.once("readable", resolve));
  expect(response.read().toString()).toBe(`"${gateway.url}/shop"\n`);
  waiting[0].end("1");
  expect((await collect(response)).text).toBe("1");
});

test("under rewriteUrls a tag earns its 304 whichever side made it weak, and compressed lines stream", async () => {
  const waiting = [];
  const origin = ({ url, headers }, response) => {
    const etag = url.endsWith("weak") ? 'W/"3"' : '"3"';
    if (headers["if-none-match"] === etag) return response.writeHead(304, { etag }).end();
    const gzip = zlib.createGzip();
    gzip.pipe(response.writeHead(200, { etag, "content-type": "application/x-ndjson", "content-encoding": "gzip" }));
    gzip.write("1\n", () => gzip.flush());
    waiting.push(gzip);
  };
  const gateway = await start(origin, "rewriteUrls: true");
  for (const path of ["/shop/weak", "/shop/strong"]) {
    const { headers, body } = await fetch(gateway.url + path);
    expect(Buffer.from((await body.getReader().read()).value).toString()).toBe("1\n");
    waiting.pop().end();
    const again = await gateway.send(path, { headers: { "if-none-match": headers.get("etag") } });
    expect([again.status, again.headers.etag]).toEqual([304, headers.get("etag")]);
  }
});
