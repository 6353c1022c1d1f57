import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { connectTo } from "../admin-client/client.ts";
import { freePort, wranglerDev } from "../cli/setup/wrangler-dev.ts";
import { listen } from "../console/listen.ts";
import { serveConsole } from "../console/serve.ts";
import { messageOf } from "../util/text.ts";
import { demoApi } from "./api.ts";
import { sendTraffic } from "./traffic.ts";

/** How long the runtime takes to pass a log line on. */
const LOG_MS = 300;
const USAGE = "Usage: npm start [-- --origin URL] [-- --port NUMBER]";

async function waitUntilServing(url: string): Promise<void> {
  for (let attempt = 0; attempt < 240; attempt++) {
    const response = await fetch(`${url}/_gateway/health`, { signal: AbortSignal.timeout(5000) }).catch(
      () => undefined,
    );
    if (response?.ok) return;
    if (response?.headers.has("x-request-id"))
      throw new Error("The gateway refused its config: see config_error above.");
    await sleep(250);
  }
  throw new Error("The gateway did not start.");
}

/** Makes one request fail, so that there is something to explain. */
async function failedRequest(url: string, demo: boolean): Promise<string | null> {
  const response = await fetch(demo ? `${url}/crash` : `${url}/_gateway/no-such-route`, {
    headers: { authorization: "Bearer demo" },
  });
  return response.headers.get("x-request-id");
}

function hints(url: string, origin: string, demo: boolean, explainCommand: string): string {
  const key = '-H "Authorization: Bearer demo"';
  const tries = demo
    ? [
        ["No key", `${url}/products`],
        ["A success passes untouched", `${key} ${url}/products`],
        ["A FastAPI list becomes field errors", `${key} -d "{}" ${url}/orders`],
        ["An nginx page becomes an envelope", `${key} ${url}/reports`],
        ["A stack trace goes to the log, masked", `${key} ${url}/crash`],
        ["A stream's error loses its file name", `${key} ${url}/chat`],
      ]
    : [
        ["No key", `${url}/`],
        ["Your API's own error, rewritten", `-H "Authorization: Bearer YOUR_KEY" ${url}/no-such-path`],
      ];
  return [
    `\nThe gateway is on ${url}, in front of ${demo ? "the demo API on " : ""}${origin}. Try:\n`,
    ...tries.map(([title, args]) => `  # ${title}\n  curl -i ${args}\n`),
    `  # What became of a request that failed, by its id\n  ${explainCommand}\n`,
    `Every error code: ${url}/_gateway/errors`,
  ].join("\n");
}

try {
  const { values } = parseArgs({ options: { origin: { type: "string" }, port: { type: "string" } } });
  if (values.origin !== undefined && !/^https?:\/\/./.test(values.origin))
    throw new Error("--origin takes a URL such as http://localhost:3000.");
  const origin = values.origin ?? `http://127.0.0.1:${await listen(demoApi(), 0)}`;
  const port = await freePort(Number(values.port ?? 8787), values.port !== undefined);
  // For this run alone.
  const token = randomBytes(16).toString("hex");
  const demo = values.origin === undefined;
  // The demo starts afresh each time.
  const state = mkdtempSync(join(tmpdir(), "envelope-gateway-"));
  process.on("exit", () => rmSync(state, { recursive: true, force: true }));
  const vars = ["--var", `ORIGIN_URL:${origin}`, "--var", `ADMIN_TOKEN:${token}`];
  console.error("Starting the gateway…");
  const demoOptions = demo ? ["src/demo/worker.ts", "--persist-to", state] : [];
  const runtime = wranglerDev(port, [...demoOptions, ...vars], ["ignore", "pipe", "pipe"]);
  runtime.on("exit", (code) => process.exit(code ?? 0));
  // The lines of the demo's own traffic would bury the hints.
  let isQuiet = false;
  for (const stream of [runtime.stdout, runtime.stderr])
    stream?.on("data", (chunk) => {
      if (!isQuiet) process.stderr.write(chunk);
    });
  const local = `http://127.0.0.1:${port}`;
  await waitUntilServing(local);
  const admin = connectTo(local, token);
  isQuiet = true;
  if (demo) await sendTraffic(local, admin);
  const id = await failedRequest(local, demo);
  const url = `http://localhost:${port}`;
  const consoleUrl = await serveConsole(admin, `localhost:${port}`, 0);
  await sleep(LOG_MS);
  isQuiet = false;
  console.log(hints(url, origin, demo, `ADMIN_TOKEN=${token} npm run -s cli -- explain ${id} --url ${url}`));
  console.log(`The console: ${consoleUrl}\nCtrl+C stops it.\n`);
} catch (error) {
  console.error(`${messageOf(error)}\n${USAGE}`);
  process.exit(1);
}
