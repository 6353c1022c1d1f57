import { readFileSync, writeFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { cli } from "../support/command.js";
import { scratch } from "../support/gateway.js";
import { eventually, listen, request } from "../support/http.js";
import { bundle, launch, ROOT, STORES } from "../support/runtime.js";

/** Runs the Worker that `init --live` writes, after `edit` has had its way with the source. */
async function liveGateway(origin, edit, lines) {
  const cwd = scratch();
  expect((await cli(["init", "--live", "--origin", origin], { cwd })).code).toBe(0);
  const stdin = { contents: edit(readFileSync(join(cwd, "worker.ts"), "utf8")), loader: "ts", resolveDir: ROOT };
  const script = await bundle("", { stdin, alias: { "envelope-gateway": join(ROOT, "src/index.ts") } });
  const { miniflare, url } = await launch(script, {
    ...STORES,
    bindings: { ORIGIN_URL: origin },
    handleStructuredLogs: ({ message }) => lines.push(message),
  });
  onTestFinished(() => miniflare.dispose());
  return url;
}

/** Drives a fresh server, through a gateway if there is an `edit` for its source. */
async function run({ serve, drive }, edit) {
  const server = http.createServer();
  const origin = await listen(server);
  const lines = [];
  const url = edit ? await liveGateway(origin, edit, lines) : origin;
  const bypassed = [];
  server.on("request", ({ headers, url: path }) => edit && !headers.via && bypassed.push(path));
  server.on("request", await serve(url));
  const outcomes = JSON.parse(JSON.stringify(await drive(url)).replaceAll(url, "URL"));
  expect(bypassed).toEqual([]);
  return { outcomes, lines, url };
}

async function suggestedAfter({ url, lines }) {
  // The runtime writes its log in order, so this line follows every other.
  await request(url, "/_gateway/end-of-log");
  await eventually(() => lines.some((line) => line.includes("end-of-log"))).toBe(true);
  const file = join(scratch(), "gateway.log");
  writeFileSync(file, lines.join("\n"));
  return JSON.parse((await cli(["report", file, "--json"])).stdout).suggested;
}

/**
 * Drives a server with its own client three times: directly, through an observing gateway, and through one that
 * enforces what `report` suggests, unedited. The first two must have the same outcomes. So must the third, apart from
 * the steps that `failed` directly too. `serve(publicUrl)` makes the server's request handler.
 */
export async function sameThroughGateway({ edit = (source) => source, failed = () => false, ...pair }) {
  const direct = await run(pair);
  const observed = await run(pair, edit);
  expect(observed.outcomes).toEqual(direct.outcomes);
  const suggested = JSON.stringify(await suggestedAfter(observed));
  const enforce = (source) =>
    edit(source)
      .replace("observe: true,", "")
      .replace(/\}\)\);\s*$/, () => `...${suggested} }));`);
  const enforced = await run(pair, enforce);
  const succeeded = ({ outcomes }) => Object.entries(outcomes).filter(([step]) => !failed(direct.outcomes[step]));
  expect(succeeded(enforced), suggested).toEqual(succeeded(direct));
  return direct.outcomes;
}

/** A call's result, or the named members of its error. */
export const outcomeOf = (call, ...members) =>
  call.catch((error) => Object.fromEntries(members.map((name) => [name, error[name]])));
