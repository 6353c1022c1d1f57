import { readFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { cli } from "../support/command.js";
import { scratch } from "../support/gateway.js";
import { listen } from "../support/http.js";
import { bundle, launch, ROOT, STORES } from "../support/runtime.js";

/** Runs the Worker that `init --live` writes, after `edit` has had its way with the source. */
async function liveGateway(origin, edit) {
  const cwd = scratch();
  expect((await cli(["init", "--live", "--origin", origin], { cwd })).code).toBe(0);
  const stdin = { contents: edit(readFileSync(join(cwd, "worker.ts"), "utf8")), loader: "ts", resolveDir: ROOT };
  const script = await bundle("", { stdin, alias: { "envelope-gateway": join(ROOT, "src/index.ts") } });
  const { miniflare, url } = await launch(script, {
    ...STORES,
    bindings: { ORIGIN_URL: origin },
    handleStructuredLogs() {},
  });
  onTestFinished(() => miniflare.dispose());
  return url;
}

/**
 * Drives a fresh server with its own client, once directly and once through the gateway, and requires the same
 * outcomes. `serve(publicUrl)` makes the server's request handler. Returns the outcomes.
 */
export async function sameThroughGateway({ serve, drive, edit = (source) => source }) {
  const outcomes = [];
  for (const proxied of [false, true]) {
    const server = http.createServer();
    const origin = await listen(server);
    const url = proxied ? await liveGateway(origin, edit) : origin;
    const bypassed = [];
    server.on("request", ({ headers, url: path }) => proxied && !headers.via && bypassed.push(path));
    server.on("request", await serve(url));
    outcomes.push(JSON.parse(JSON.stringify(await drive(url)).replaceAll(url, "URL")));
    expect(bypassed).toEqual([]);
  }
  expect(outcomes[1]).toEqual(outcomes[0]);
  return outcomes[0];
}

/** A call's result, or the named members of its error. */
export const outcomeOf = (call, ...members) =>
  call.catch((error) => Object.fromEntries(members.map((name) => [name, error[name]])));
