import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { freePort, listen, wranglerDev } from "../cli/setup/wrangler-dev.ts";
import { messageOf } from "../util/text.ts";
import { demoApi } from "./api.ts";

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

function hints(url: string, origin: string, demo: boolean, explain: string): string {
  const key = '-H "Authorization: Bearer demo"';
  const tries = demo
    ? [
        ["No key", `${url}/products`],
        ["A success passes untouched", `${key} ${url}/products`],
        ["A FastAPI list becomes field errors", `${key} -d "{}" ${url}/orders`],
        ["An nginx page becomes an envelope", `${key} ${url}/reports`],
        ["A stack trace goes to the log, masked", `${key} ${url}/crash`],
      ]
    : [
        ["No key", `${url}/`],
        ["Your API's own error, rewritten", `-H "Authorization: Bearer YOUR_KEY" ${url}/no-such-path`],
      ];
  return [
    `\nThe gateway is on ${url}, in front of ${demo ? "the demo API on " : ""}${origin}. Try:\n`,
    ...tries.map(([title, args]) => `  # ${title}\n  curl -i ${args}\n`),
    `  # What became of a request that failed, by its id\n  ${explain}\n`,
    `Every error code: ${url}/_gateway/errors\nCtrl+C stops it.\n`,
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
  console.error("Starting the gateway…");
  wranglerDev(
    port,
    ["--var", `ORIGIN_URL:${origin}`, "--var", `ADMIN_TOKEN:${token}`],
    ["ignore", "inherit", "inherit"],
  ).on("exit", (code) => process.exit(code ?? 0));
  await waitUntilServing(`http://127.0.0.1:${port}`);
  const url = `http://localhost:${port}`;
  const demo = values.origin === undefined;
  const id = await failedRequest(`http://127.0.0.1:${port}`, demo);
  console.log(hints(url, origin, demo, `ADMIN_TOKEN=${token} npm run -s cli -- explain ${id} --url ${url}`));
} catch (error) {
  console.error(`${messageOf(error)}\n${USAGE}`);
  process.exit(1);
}
