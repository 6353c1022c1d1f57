import { type ChildProcess, type StdioOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { createServer, type Server } from "node:net";
import { dirname, join, resolve } from "node:path";

export async function listen(server: Server, port: number): Promise<number> {
  await once(server.listen(port, "127.0.0.1"), "listening");
  const address = server.address();
  return typeof address === "object" && address ? address.port : port;
}

/** The wanted port, or any free one if it is taken and `strict` is not set. */
export async function freePort(wanted = 0, strict = false): Promise<number> {
  const probe = createServer();
  const port = await listen(probe, wanted).catch((error) => (strict ? Promise.reject(error) : listen(probe, 0)));
  await once(probe.close(), "close");
  return port;
}

function wranglerScript(): string {
  try {
    return join(dirname(createRequire(resolve("package.json")).resolve("wrangler/package.json")), "bin/wrangler.js");
  } catch {
    throw new Error("wrangler is not installed in this folder. Run: npm install wrangler@latest");
  }
}

/** Serves this folder's Worker on loopback with the folder's own wrangler, which ends when this process does. */
export function wranglerDev(port: number, options: string[], stdio: StdioOptions): ChildProcess {
  const address = ["--ip", "127.0.0.1", "--port", String(port), "--inspector-port", "0"];
  const child = spawn(process.execPath, [wranglerScript(), "dev", ...address, "--log-level", "warn", ...options], {
    stdio,
    env: { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false", ...process.env },
  });
  process.on("exit", () => child.kill());
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => child.kill());
  return child;
}

export const WRANGLER_CONFIGS = ["wrangler.toml", "wrangler.json", "wrangler.jsonc"];
