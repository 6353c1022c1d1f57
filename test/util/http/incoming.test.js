import { expect, test } from "vitest";
import { readRequest } from "../../../src/util/http/incoming.ts";
import { seeded } from "../../support/random.js";

test("a URL is read as the URL parser reads it, with or without the shortcut for plain ones", () => {
  const random = seeded(1);
  const pieces = ["/", "/", "a", "B_-", ".", "..", "%2e", "\\", "?q=/", "#f", "@", " ", "\t", "é"];
  for (let run = 0; run < 3000; run++) {
    const url = [
      random.pick(["http://", "https://"]),
      random.pick(["api.example", "API.example", "u:p@h", "127.1", "[::1]"]),
      random.pick(["", "", ":80", ":443", ":0443", ":8787"]),
      "/",
      ...random.list(5, () => random.pick(pieces)),
    ].join("");
    const { origin, host, pathname } = new URL(url);
    expect(readRequest({ url, headers: new Headers() }), url).toMatchObject({ origin, host, pathname });
  }
});
