import { DurationSchema } from "@bufbuild/protobuf/wkt";
import { Code, createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { expect, test } from "vitest";
import { startGateway } from "../support/gateway.js";
import { answerJson } from "../support/http.js";
import { Shop } from "./shop-service.js";

test("Connect's client reads an error whose DebugInfo has been blanked", async () => {
  const details = [
    { type: "google.rpc.DebugInfo", value: "CgdtYWluLmdv", debug: { stackEntries: ["main"], detail: "nil cart" } },
    { type: "google.protobuf.Duration", value: "CAU" },
  ];
  const origin = (_, response) => answerJson(response, 409, { code: "aborted", message: "Sold out", details });
  const gateway = await startGateway({ auth: "none", protocol: "connect" }, { origin });
  const client = createClient(Shop, createConnectTransport({ baseUrl: String(gateway.url), httpVersion: "1.1" }));
  const error = await client.get({ value: "a" }).catch((thrown) => thrown);
  expect([error.code, error.rawMessage]).toEqual([Code.Aborted, "Sold out"]);
  expect(error.details[0]).toEqual({ type: "google.rpc.DebugInfo", value: new Uint8Array(), debug: {} });
  expect(error.findDetails(DurationSchema)).toMatchObject([{ seconds: 5n }]);
});
