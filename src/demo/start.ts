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

function hints(url: string, origin: string, demo: boolean): string {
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
    `Every error code: ${url}/_gateway/errors\nCtrl+C stops it.\n`,
  ].join("\n");
}

try {
  const { values } = parseArgs({ options: { origin: { type: "string" }, port: { type: "string" } } });
  if (values.origin !== undefined && !/^https?:\/\/./.test(values.origin))
    throw new Error("--origin takes a URL such as http://localhost:3000.");
  const origin = values.origin ?? `http://127.0.0.1:${await listen(demoApi(), 0)}`;
  const port = await freePort(Number(values.port ?? 8787), values.port !== undefined);
  console.error("Starting the gateway…");
  wranglerDev(port, ["--var", `ORIGIN_URL:${origin}`], ["ignore", "inherit", "inherit"]).on("exit", (code) =>
    process.exit(code ?? 0),
  );
  await waitUntilServing(`http://127.0.0.1:${port}`);
  console.log(hints(`http://localhost:${port}`, origin, values.origin === undefined));
} catch (error) {
  console.error(`${messageOf(error)}\n${USAGE}`);
  process.exit(1);
}
