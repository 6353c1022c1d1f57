import { DurationSchema } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError, createClient } from "@connectrpc/connect";
import {
  compressionGzip,
  connectNodeAdapter,
  createConnectTransport,
  createGrpcWebTransport,
} from "@connectrpc/connect-node";
import { expect, test } from "vitest";
import { sameThroughGateway } from "./compare.js";
import { Shop } from "./shop-service.js";

function get({ value }) {
  if (!(value in Code)) return { value };
  const details = [{ desc: DurationSchema, value: { seconds: 5n } }];
  throw new ConnectError(`failed as asked ${"!".repeat(2000)}`, Code[value], { "x-shop": "7" }, details);
}

const service = {
  get,
  async *watch(request) {
    yield { value: "first" };
    yield get(request);
  },
  upload: async (requests) => ({ value: (await Array.fromAsync(requests, ({ value }) => value)).join() }),
};

async function* parts() {
  yield* [{ value: "a" }, { value: "b" }];
}

test("Connect's client gets the same messages, codes, details and streams in each protocol", async () => {
  const failure = (error) => ({
    code: Code[error.code],
    message: error.rawMessage,
    metadata: error.metadata.get("x-shop"),
    wait: error.findDetails(DurationSchema).map(({ seconds }) => Number(seconds)),
  });
  const drive = async (baseUrl) => {
    const options = { baseUrl, httpVersion: "1.1" };
    const outcomes = [];
    for (const transport of [
      createConnectTransport({ ...options, useBinaryFormat: false }),
      createConnectTransport({ ...options, sendCompression: compressionGzip, compressMinBytes: 0 }),
      createGrpcWebTransport(options),
    ]) {
      const client = createClient(Shop, transport);
      for (const value of ["teapot", "NotFound", "FailedPrecondition", "Unauthenticated", "Unavailable", "Internal"])
        outcomes.push(await client.get({ value }).then(({ value }) => value, failure));
      for (const value of ["last", "Aborted"])
        outcomes.push(await Array.fromAsync(client.watch({ value }), ({ value }) => value).catch(failure));
      outcomes.push((await client.upload(parts())).value);
    }
    return outcomes;
  };
  const outcomes = await sameThroughGateway({
    serve: () => connectNodeAdapter({ routes: (router) => router.service(Shop, service) }),
    drive,
  });
  expect(outcomes.slice(0, 9)).toMatchObject([
    "teapot",
    ...["NotFound", "FailedPrecondition", "Unauthenticated", "Unavailable", "Internal"].map((code) => ({
      code,
      metadata: "7",
      wait: [5],
    })),
    ["first", "last"],
    { code: "Aborted" },
    "a,b",
  ]);
});
